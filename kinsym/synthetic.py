"""Trial data: what an instrument would record of a simulation."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from kinsym.base import option_values
from kinsym.base.arrays import Floats
from kinsym.base.errors import OptionError
from kinsym.base.options import checked_options
from kinsym.base.text import did_you_mean
from kinsym.base.units import Measured, Unit
from kinsym.data import headings
from kinsym.data.measurements import Channel, Data, Origin, adopt
from kinsym.data.prepare.given_spectra import SpectrumLoader
from kinsym.data.prepare.spectrum_units import concentration_in, in_concentration_unit
from kinsym.data.read import ReadingOptions
from kinsym.data.read.reader import read_curves
from kinsym.language import Mechanism
from kinsym.language.units.dimensions import Dimensions
from kinsym.language.units.working import CONCENTRATION, WorkingUnits
from kinsym.report.tables import FORMULA_STARTS, Table, csv_text
from kinsym.solve.simulation import Simulation

_NOISE = "a standard deviation such as 0.01, a percentage such as 5%, or one of those for each column: A=0.01,B=5%"


class Simulated(NamedTuple):
    times: Floats
    channels: Sequence[Channel]
    values: Floats
    paths: list[str]  # the files that were read
    time_unit: str | None = None
    units: Mapping[Channel, str] = {}
    vary: str | None = None  # for a series, the heading of what `times` holds

    def as_data(self) -> Data:
        data = Data(self.times, self.values, self.channels, name="simulated", time_unit=self.time_unit, vary=self.vary)
        if not self.units:
            return data
        origin = Origin(units={str(channel): unit for channel, unit in self.units.items()}, varied=self.vary)
        return adopt(data.times, data.values, self.channels, origin, self.time_unit, None, name="simulated")


def measure(
    run: Simulation,
    noise: Any,
    seed: Any,
    spectra: Any,
    only: Any,
    unit: Unit | None = None,
    chirped: Callable[[float], Simulation] | None = None,
) -> Simulated:
    """`unit` is that of the concentrations, if they have one. Under chirp, `chirped` gives the run at a wavelength."""
    columns = dict(zip(run.species, run.concentrations.T, strict=True)) | (run.observables if spectra is None else {})
    if only is not None:
        columns = {
            name: columns[_one_of(name, columns, "only")] for name in _checked("only", option_values.names, only)
        }
    if not columns:
        raise OptionError("There is nothing to record: no species is seen. Leave out only and spectra.")
    made = Simulated(run.times, list(columns), np.column_stack(list(columns.values())), [])
    if spectra is not None:
        wavelengths, pure, paths = _pure_spectra(spectra, run.species, list(columns), unit)
        mixture = made.values @ pure
        if chirped:
            seen = list(map(run.species.index, columns))
            for column, wavelength in enumerate(wavelengths.tolist()):
                mixture[:, column] = chirped(wavelength).concentrations[:, seen] @ pure[:, column]
        made = Simulated(run.times, wavelengths.tolist(), mixture, paths)
    generator = np.random.default_rng(checked_options({"seed": seed}).get("seed", 0))
    made = made._replace(vary=run.vary)
    if noise is None:
        return made
    return made._replace(values=made.values + _deviations(noise, made) * generator.standard_normal(made.values.shape))


def concentration_unit_of(mechanism: Mechanism, units: WorkingUnits) -> Unit | None:
    kind = Dimensions(mechanism).concentration if mechanism.units else None
    return units.unit_for(kind or {CONCENTRATION: Fraction(1)}) if kind or units.concentration else None


def labelled(made: Simulated, mechanism: Mechanism, units: WorkingUnits, values: Mapping[str, Any]) -> Simulated:
    """With the units that the numbers are in, if any value had a unit or one was asked for."""
    typed = any(
        isinstance(Measured.read(each) if isinstance(each, str) else each, Measured) for each in values.values()
    )
    stated = typed or mechanism.units is not None
    if not (stated or units.time or units.concentration):
        return made
    dimensions = Dimensions(mechanism)
    found: dict[Channel, str] = {}
    for name in (each for each in (*made.channels, made.vary) if isinstance(each, str)):
        dimension = dimensions.of(name)
        if dimension and (stated or (units.concentration and set(dimension) == {CONCENTRATION})):
            found[name] = str(units.unit_for(dimension))
    vary = made.vary and _with_unit(made.vary, found.pop(made.vary, None))
    return made._replace(vary=vary, time_unit=units.time or ("s" if stated else None), units=found)


def simulated_csv(made: Simulated) -> str:
    names = [
        _with_unit(_heading(each), made.units.get(each)) if isinstance(each, str) else each for each in made.channels
    ]
    top = [made.vary or _with_unit("time", made.time_unit), *names]
    return csv_text(Table(top, np.column_stack([made.times, made.values]).tolist()))  # type: ignore[arg-type]


def _with_unit(heading: str, unit: str | None) -> str:
    return heading if not unit else f"{heading} [{unit}]" if "(" in unit else f"{heading} ({unit})"


def _heading(name: str) -> str:
    """In brackets, a name is read back as itself even if it looks like a time, a number or a spreadsheet's formula."""
    odd = headings.time_heading(name)[0] or headings.quantity(name) or headings.is_experiment(name)
    return f"[{name}]" if odd or headings.is_axis(name) or name.lstrip().startswith((*FORMULA_STARTS, "#")) else name


def _deviations(noise: Any, made: Simulated) -> Floats:
    if isinstance(noise, int | float | str) and str(noise) in ("0", "0.0"):
        return np.zeros(made.values.shape)
    sizes = _checked("noise", option_values.sigma, noise, _NOISE)
    if not isinstance(sizes, dict):
        return _deviation(sizes, made.values)
    deviations = np.zeros(made.values.shape)
    names = list(map(str, made.channels))
    for name, size in sizes.items():
        column = names.index(_one_of(str(name), names, "noise"))
        deviations[:, column] = _deviation(size, made.values[:, column])
    return deviations


def _deviation(size: Any, values: Floats) -> Floats:
    if isinstance(size, float):
        return np.full(values.shape, size)
    if isinstance(size, str) and size.endswith("%"):
        return float(size[:-1]) / 100 * np.abs(values)
    raise OptionError(f"noise must be {_NOISE}.")


def _pure_spectra(
    given: Any, species: list[str], seen: list[str], unit: Unit | None
) -> tuple[Floats, Floats, list[str]]:
    """The wavelengths, the spectra of the seen species as rows, and the files that they came from."""
    wavelengths, given = wavelengths_and_spectra(given)
    if given is None:
        return wavelengths, _made_up_bands(wavelengths, len(seen)), []
    loader = SpectrumLoader()
    spectra = loader.by_species(given, species, wavelengths, [wavelengths], "spectra")
    if unit := unit or next(filter(None, map(concentration_in, loader.units.values())), None):
        spectra = in_concentration_unit(spectra, loader.units, unit)
    pure = np.array([spectra.get(name, np.zeros(len(wavelengths))) for name in seen])
    return wavelengths, pure, [source.name for source in loader.sources]


def wavelengths_and_spectra(given: Any) -> tuple[Floats, Any]:
    """The spectra are None where only wavelengths are given."""
    if isinstance(given, str) and "=" in given:
        given = _checked("spectra", option_values.spectra, given)
    if not (_is_file(given) or isinstance(given, Mapping) or hasattr(given, "columns")):
        return np.unique(_checked("spectra", option_values.times, given)), None
    if isinstance(given, Mapping):  # a Result's spectra bring their errors along
        given = {name: each[:2] if isinstance(each, tuple) else each for name, each in given.items()}
    return _own_wavelengths(given), given


def _is_file(given: Any) -> bool:
    return isinstance(given, os.PathLike) or (isinstance(given, str) and not set(given) <= set("0123456789:,.eE+- "))


def _own_wavelengths(given: Any) -> Floats:
    """Those of the table, or of the first of several spectra. The others are interpolated."""
    if isinstance(given, Mapping) and not any(headings.is_axis(str(key)) for key in given):
        given = next(iter(given.values()), None)
    if _is_file(given) or isinstance(given, Mapping) or hasattr(given, "to_numpy"):
        return np.unique(read_curves(given, ReadingOptions())[0])
    if not isinstance(given, tuple | list) or len(given) != 2 or np.ndim(given[0]) != 1:
        raise OptionError("spectra must map each species to a file or to a pair (wavelengths, values).")
    return np.unique(_checked("spectra", option_values.times, given[0]))


def _made_up_bands(wavelengths: Floats, count: int) -> Floats:
    """Overlapping Gaussian bands of height 1, evenly spread in the order of the species."""
    if len(wavelengths) < 2:
        raise OptionError("spectra needs at least two wavelengths, such as 300:600:61.")
    spacing = np.ptp(wavelengths) / (count + 1)
    centres = wavelengths[0] + spacing * np.arange(1, count + 1)
    return np.exp(-0.5 * ((wavelengths - centres[:, None]) / (spacing / 2)) ** 2)


def _one_of(name: str, names: Any, option: str) -> str:
    if name not in names:
        raise OptionError(f"{option} names '{name}', which is not among what is recorded.{did_you_mean(name, names)}")
    return name


def _checked(option: str, convert: Any, value: Any, expected: str = "") -> Any:
    try:
        return convert(value)
    except option_values.Unacceptable as fault:
        raise OptionError(f"{option} must be {expected or fault}, not {value!r:.60}.") from None
