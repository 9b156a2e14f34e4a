"""Measurements as the estimators see them: matched to a mechanism's names, one run at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats, Integers
from kinsym.base.logged import Logged
from kinsym.data.series import Series
from kinsym.data.wells import Well

FOREVER = 1e100  # stands for the time of a steady state in differences, and its square is still finite


class Values(NamedTuple):
    """What a mechanism says of the values that data could set."""

    fixed: tuple[tuple[str, float], ...] = ()  # by a line with '='
    units: tuple[tuple[str, str], ...] = ()  # of those, where they have one
    fitted: tuple[str, ...] = ()  # by a line with '~'
    aliases: tuple[tuple[str, str], ...] = ()  # observables that are simply a species, with that species
    signed: tuple[str, ...] = ()  # species that may be negative
    driving: tuple[str, ...] = ()  # species that change, and on which some rate depends
    timed: bool = False  # whether a rate, a dose or the beginning depends on the time itself
    own_beginning: bool = False  # whether it has a line 'begin at'
    steps: tuple[tuple[tuple[str, ...], tuple[str, ...]], ...] = ()  # what each reaction uses up, and what it makes
    has_concentrations: bool = False  # whether some value has a molar unit, or one derived from it
    has_response: bool = False
    instant: bool = False  # whether it has equilibria, and nothing that takes time
    rates: tuple[str, ...] = ()  # observables that hold a d[A]/dt


class BareReadings(NamedTuple):
    """Readings of species with no unit, beside initial values that have one."""

    names: tuple[str, ...]
    unit: str  # that they are taken to be in
    like: str  # the initial value whose unit that is
    is_clear: bool


class Placement(NamedTuple):
    """Of a run that is one of several in its file. Replicates agree in `kind`, `labels` and their conditions."""

    well: Well | None = None
    kind: tuple[str, ...] = ()
    labels: tuple[tuple[str, str], ...] = ()  # what a map says of it beside its conditions
    blanks: tuple[Well, ...] = ()  # those that serve it


@dataclass(frozen=True)
class Vocabulary:
    """The names in a mechanism that a column can stand for."""

    signals: tuple[str, ...]  # species, then observables and other formulas that vary in time
    settable: tuple[str, ...]  # fixed and fitted values, initial ones as '[A]0'
    species: tuple[str, ...]
    observables: tuple[str, ...]
    kelvins: tuple[str, ...] = ()  # of `settable`, those that arrhenius or eyring takes directly as its temperature
    with_noise: tuple[str, ...] = ()  # of `signals`, those that have a `noise` line
    inputs: tuple[str, ...] = ()  # of `settable`, those that follow their column in time
    response: str | None = None  # the column that holds the instrument's measured response
    values: Values = field(default=Values(), compare=False)  # not hashed: matching, which is cached, has no use for it


@dataclass
class Table:
    """Measured species and observables. Replicate columns repeat a name."""

    names: list[str]  # of Vocabulary.signals
    values: Floats  # times x names; NaN where missing
    sigma: Floats | None = None  # broadcasts to `values`; None is unweighted
    units: list[str | None] | None = None
    shares: Floats | None = None  # (1, columns): where above 0, sigma is to be this share of the fitted value
    censored: Floats | None = None  # like `values`: -1 where the reading is below that value, +1 above, otherwise 0
    blanks: tuple[str, ...] = ()  # tell apart the blanks whose mean was subtracted. Other runs may share their noise
    background_readings: int = 0  # how many made the mean that was subtracted from each column


@dataclass
class Spectra:
    wavelengths: Floats  # rising; a lone `absorbance` column of no stated wavelength is [NaN]
    values: Floats  # times x wavelengths, C-contiguous; NaN where missing
    sigma: Floats | None = None  # shape (1, 1), (1, wavelengths) or that of `values`
    known: dict[str, Floats] = field(default_factory=dict)  # on these wavelengths, prepared as `values` were
    path_length: float = 1.0
    # Where a spectrum of the run itself was subtracted, its time: the model subtracts its own state at that time.
    reference_time: float | None = None
    unit: str | None = None  # of the wavelengths
    absorptivities: dict[str, Floats] = field(default_factory=dict)  # starting spectra, prepared as `known` are
    shares: Floats | None = None  # these three are as for a Table
    censored: Floats | None = None
    background_readings: int = 0
    # For 'known' and 'absorptivities', the unit in the heading of each spectrum that has one.
    given_units: dict[str, dict[str, str]] = field(default_factory=dict)


@dataclass
class Experiment:
    name: str
    times: Floats  # in the user's order; they may repeat, and inf is the steady state. For a series, what is varied
    table: Table | None = None
    spectra: Spectra | None = None
    conditions: dict[str, float] = field(default_factory=dict)  # keys from Vocabulary.settable
    placement: Placement | None = None
    logged: dict[str, Logged] = field(default_factory=dict)  # each `input`, and a measured response, by name
    series: Series | None = None
    idle: tuple[str, ...] = ()  # fitted quantities that are known to have no effect on it, and so need no derivatives
    units: dict[str, str] = field(default_factory=dict)  # of those of `varying` that have one
    seen_at: Floats | None = None  # the wavelengths of spectra that were taken away, which a chirp still needs

    @property
    def wavelengths(self) -> Floats | None:
        """Those that a chirped response is solved for. Named signals have none."""
        return None if self.table else self.spectra.wavelengths if self.spectra else self.seen_at

    @property
    def varying(self) -> dict[str, Floats]:
        """What the model is given as a column: by row in a series, or logged in time."""
        if self.series:
            return {self.series.name: self.times, **self.series.others}
        return {name: log.values for name, log in self.logged.items()}

    @property
    def given(self) -> tuple[str, ...]:
        """The names that it sets, which are therefore not fitted to it."""
        return (*self.conditions, *self.varying)

    @property
    def typical(self) -> dict[str, float]:
        """The conditions, and a middling value of whatever varies. It is for scales and guesses only."""
        sizes = {name: np.sort(each[each != 0]) for name, each in self.varying.items()}
        return self.conditions | {
            name: float(each[len(each) // 2]) if len(each) else 0.0 for name, each in sizes.items()
        }

    @property
    def moments(self) -> Floats:
        """The finite times at which it is read. There may be none."""
        times = np.array([self.series.at]) if self.series else self.times
        return times[times < np.inf]

    @property
    def axis(self) -> Floats:
        """For each row, a finite place in which neighbours are alike, and replicates equal. Mostly it is the time."""
        if self.series:
            return self.series.end_to_end(self.times)
        return self.times if self.times.max() < np.inf else np.minimum(self.times, FOREVER)

    def place_of(self, row: int, time_unit: str | None = None) -> str:
        """For a message, after 'at'."""
        if self.series:
            pairs = self.varying.items()
            return ", ".join(f"{name} = {each[row]:.7g} {self.units.get(name, '')}".rstrip() for name, each in pairs)
        return f"t = {self.times[row]:.7g} {time_unit or ''}".rstrip() if self.times[row] < np.inf else "t = inf"

    def at_rows(self, rows: Integers | Flags) -> Experiment:
        """The caller cuts the readings to match."""
        return replace(self, times=self.times[rows], series=self.series and self.series.at_rows(rows))

    def at_times(self, times: Floats, like: int = 0) -> Experiment:
        """The same, with other `times`. A series follows the curve that its row `like` is on."""
        return replace(self, times=times, series=self.series and self.series.along(self.times, times, like))

    def with_reference(self, position: float) -> Experiment:
        """With a last row for the spectrum that was subtracted."""
        series = self.series and self.series.with_reference()
        return replace(self, times=np.append(self.times, position), series=series)

    def convert_times(self, convert: Callable[[Floats], Floats]) -> None:
        """To another unit or origin."""
        self.logged = {name: log._replace(times=convert(log.times)) for name, log in self.logged.items()}
        if self.series:
            self.series = replace(self.series, at=float(convert(np.array(self.series.at))))
        else:
            self._convert_positions(convert)

    def convert_column(self, name: str, convert: Callable[[Floats], Floats], unit: str) -> None:
        """One of `varying`, to this unit."""
        self.units = {each: label for each, label in (self.units | {name: unit}).items() if label}
        if not self.series:
            self.logged = self.logged | {name: self.logged[name]._replace(values=convert(self.logged[name].values))}
        elif name == self.series.name:
            self._convert_positions(convert)
        else:
            self.series = self.series.converted(name, convert)

    def _convert_positions(self, convert: Callable[[Floats], Floats]) -> None:
        self.times = convert(self.times)
        if self.spectra and self.spectra.reference_time is not None:
            self.spectra.reference_time = float(convert(np.array(self.spectra.reference_time)))


@dataclass
class Source:
    """How one input was read and prepared, for the result."""

    name: str  # the path as given, or 'arrays', 'DataFrame'
    sha256: str | None = None
    notes: list[str] = field(default_factory=list)


@dataclass
class Study:
    """Everything that is fitted together, in one unit of time."""

    experiments: list[Experiment]
    sources: list[Source] = field(default_factory=list)
    time_unit: str | None = None
    ignored: list[str] = field(default_factory=list)  # one finished sentence for all the columns left out, if any
    paths: list[str] = field(default_factory=list)  # every file that was read, so that no output replaces one
    doubts: list[str] = field(default_factory=list)  # sentences on what may have been read wrongly
    concentration_unit: str | None = None
    bare_readings: BareReadings | None = None
    units: dict[str, str] = field(default_factory=dict)  # of the readings and conditions that have one, by name
    remarks: list[str] = field(default_factory=list)  # on what was converted to suit the mechanism
    warnings: list[str] = field(default_factory=list)  # on units that do not suit it
    weighed_by_range: set[str] = field(default_factory=set)  # the columns, with 'spectra' for those

    def along(self, indices: Iterable[int] | None = None) -> str:
        """'in time' or 'along [G]0', of these experiments or of all, for a message."""
        runs = self.experiments if indices is None else [self.experiments[index] for index in indices]
        return " or ".join(dict.fromkeys(f"along {run.series.name}" if run.series else "in time" for run in runs))

    def blocks(self) -> list[Table | Spectra]:
        return [block for run in self.experiments for block in (run.table, run.spectra) if block]
