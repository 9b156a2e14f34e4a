"""What one mechanism predicts of new runs, and what their readings would tell of its parameters.

A new run shares the fitted constants, and has its own of whatever is local or uncertain. Spectra Y = C E are turned to
the few *channels* that span the rows of E, since the other wavelengths add nothing to them. The unknown spectra are
then further parameters, which the data in hand know as well as C'C says.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import OptionError, SolveError
from kinsym.base.text import listed
from kinsym.data.experiment import Experiment, Table
from kinsym.data.series import Series
from kinsym.language.mechanism import deviation_name
from kinsym.objective.kinetics import OBJECTIVE, Runs
from kinsym.objective.noise import SPECTRA
from kinsym.objective.objective import Objective
from kinsym.objective.spectra.mixture import Mixture
from kinsym.objective.spectra.projection import Projection
from kinsym.objective.workspace import read_signals
from kinsym.optimise.rank import directions_of
from kinsym.planning.knowledge import Knowledge
from kinsym.planning.request import Brief
from kinsym.planning.scatter import scatters_of

_FINEST = 1e-7  # of a signal's peak: the solver's error must not pass for information
_NOMINAL = 0.01  # of the largest signal, to the nearest power of ten: the noise that is quoted where none is known
_RANK = 1e-9  # of the spectra's largest singular value


class Outlook(NamedTuple):
    """Of some points. The last axis of `table` and `design` holds the value, and then its derivatives."""

    table: Floats  # points x measured x lanes
    deviations: Floats  # points x measured
    design: Floats  # C: points x columns x lanes


class Prospect:
    def __init__(self, known: Knowledge, brief: Brief, runs: int) -> None:
        self.known = known
        self.brief = brief
        self.space = brief.space
        self.measured = [name for name in brief.measured if name != SPECTRA]
        self.scatters = scatters_of(known, self.measured, brief.noise)
        old = known.study.experiments
        self.old = known.objective(old) if old else None
        self.mixture = _mixture_of(self.old) if self.old and SPECTRA in brief.measured else None
        self.template = self._template()
        taken = max((len(run.name) for run in old if run.name.startswith("new run")), default=0)
        self.run_names = [f"new run {number}" + "'" * taken for number in range(1, runs + 1)]
        placeholders = [replace(self.template, name=name) for name in self.run_names]
        self.whole = known.objective([*(replace(run, spectra=None) for run in old), *placeholders])
        parameters = self.whole.parameters
        self.one = self.whole.part(len(old)).objective
        self.own_names = [[parameters.names[j] for j in own] for own in parameters.of_experiment[len(old) :]]
        pairs = zip(parameters.names, parameters.quantities, strict=True)
        self.shared = [name for name, quantity in pairs if name == quantity]
        self.values = self.one.parameters.start
        self.floors = np.zeros(len(self.measured))
        self._outlooks: dict[bytes, Outlook] = {}

    @property
    def lacking(self) -> list[str]:
        """The fitted quantities that have no value to plan at."""
        return [name for name, value in zip(self.one.parameters.quantities, self.values, strict=True) if value != value]

    def require_values(self) -> None:
        if lacking := self.lacking:
            raise OptionError(
                f"{self.known.mechanism.source}: the best plan depends on the values, and there is none for "
                f"{listed(lacking)}. Give a guess ({lacking[0]} ~ 1, or --set {lacking[0]}=1), or some data. "
                "For a condition that is yours to choose, give its range with vary."
            )

    def survey(self, blocks: list[Floats], like: Prospect | None = None) -> list[Floats]:
        """Take the signals' sizes from these blocks, and return those that solve. Unknown noise is as `like`'s."""
        solved = []
        failure = None
        for points in blocks:
            try:
                solved.append((points, self._solved(points, self.values)))
            except SolveError as error:
                failure = failure or error
        if failure and not solved:
            raise failure
        peaks = np.max([np.abs(np.nan_to_num(each[0][..., 0])).max(axis=0) for _, each in solved], axis=0)
        self.floors = _FINEST * peaks
        if not self.knows_noise and like and like is not self:
            self.scatters = {name: like.scatters[name] for name in self.scatters}
        elif not self.knows_noise:
            size = 10.0 ** round(math.log10(_NOMINAL * (peaks.max() or 1.0)))
            self.scatters = {name: each._replace(coefficients=(size**2, 0, 0)) for name, each in self.scatters.items()}
        self._outlooks = {points.tobytes(): self._outlook(*each) for points, each in solved}
        return [points for points, _ in solved]

    @property
    def knows_noise(self) -> bool:
        return all(each.source != "unknown" for each in self.scatters.values())

    def outlook(self, points: Floats) -> Outlook:
        """At the values that are planned for."""
        if (key := points.tobytes()) not in self._outlooks:
            self._outlooks[key] = self._outlook(*self._solved(points, self.values))
        return self._outlooks[key]

    def outlook_at(self, points: Floats, values: Floats, deviations: Floats) -> Outlook:
        table, _, design = self._solved(points, values)
        return Outlook(np.nan_to_num(table, posinf=0.0, neginf=0.0), deviations, design)

    def experiment(self, points: Floats, run: int = 0) -> Experiment:
        """With no readings. A condition that this mechanism does not have has no effect on it."""
        template = replace(self.template, name=self.run_names[run])
        columns = zip(self.space.conditions, points.T, strict=False)
        own = {axis.name: each.copy() for axis, each in columns if axis.name in self.known.system.inputs}
        if self.space.time:
            conditions = template.conditions | {name: float(each[0]) for name, each in own.items()}
            return replace(template, times=points[:, -1].copy(), conditions=conditions)
        if not own:
            return replace(template, times=np.full(len(points), self.space.at))
        conditions = {name: value for name, value in template.conditions.items() if name not in own}
        first = next(iter(own))
        return replace(template, times=own.pop(first), conditions=conditions, series=Series(first, own, self.space.at))

    def with_readings(self, points: Floats, run: int, outlook: Outlook, spectra: Floats | None) -> Experiment:
        """As if these had been read, with no error."""
        experiment = self.experiment(points, run)
        if self.measured:
            experiment.table = Table(self.measured, outlook.table[..., 0].copy(), outlook.deviations)
        if experiment.spectra and self.mixture and spectra is not None:
            sigma = self.mixture.sigma[None]
            values = outlook.design[..., 0] @ spectra * sigma
            experiment.spectra = replace(experiment.spectra, values=values, sigma=sigma)
        return experiment

    def _template(self) -> Experiment:
        """Like the last run in hand. What is varied keeps that run's value, or the mechanism's, for derived targets."""
        known = self.known
        last = known.study.experiments[-1] if known.study.experiments else Experiment("", np.zeros(1))
        conditions = {name: float(value) for name, value in last.typical.items() if name not in last.logged}
        conditions |= known.settings | self.brief.fixed
        for axis in (each for each in self.space.conditions if each.name in known.system.inputs):
            quantity = known.mechanism.quantities[axis.name]
            value = conditions.get(axis.name, quantity.value)
            conditions[axis.name] = axis.high if value is None or (quantity.uncertain and not value) else value
        conditions = {name: value for name, value in conditions.items() if name in known.system.inputs}
        logged = {name: log for name, log in last.logged.items() if name not in conditions}
        for name in (*known.mechanism.logged, known.mechanism.response and known.mechanism.response.column):
            if name and name not in {*logged, *conditions} and not known.system.kernels.inputs.get(name):
                raise OptionError(f"{known.mechanism.source} takes {name} from the data. Give data, or set {name}.")
        spectra = self.mixture.parts[-1].spectra if self.mixture else None
        spectra = spectra and replace(spectra, values=spectra.values[:1])
        return Experiment("", np.zeros(1), None, spectra, conditions, logged=logged)

    def _solved(self, points: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        experiment = self.experiment(points)
        experiment.conditions = self.one.experiments[0].conditions | experiment.conditions
        # An uncertain amount is a parameter, whose value moves with the plan. So does an error that is a percentage.
        values = values.copy()
        factors = np.ones(1 + len(values))
        for j, name in enumerate(self.one.parameters.quantities):
            if (error := self.known.mechanism.quantities[name].uncertain) and name in experiment.conditions:
                factors[1 + j] = experiment.conditions[name] / values[j] if error.relative else 1.0
                values[j] = experiment.conditions[name]
        runs = Runs(self.one.kinetics, [experiment], True)
        runs.solve(values)
        signals = read_signals(runs, 0) * factors
        rows = self.known.system.rows
        lines = [deviation_name(name) if each.source == "mechanism" else name for name, each in self.scatters.items()]
        design = np.zeros((len(factors), len(self.mixture.names) if self.mixture else 0, len(points)))
        if self.mixture:
            observation = self.mixture.observation(len(self.mixture.parts) - 1, runs, 0, design)
            OBJECTIVE.entries["observe_readings"](observation.address)
        table = signals[:, [rows[name] for name in self.measured]]
        return table, signals[:, [rows[name] for name in lines], 0], design.T * factors

    def _outlook(self, table: Floats, lines: Floats, design: Floats) -> Outlook:
        """A reading with no finite value or no noise, as one of nothing has under a percentage, counts for nothing."""
        deviations = np.empty(lines.shape)
        for k, (name, scatter) in enumerate(self.scatters.items()):
            fitted = table[:, k, 0]
            if scatter.source != "mechanism":
                deviations[:, k] = scatter.deviations(fitted)
            else:
                is_logarithmic = self.known.mechanism.noise[name].distribution.startswith("log")
                deviations[:, k] = np.abs(lines[:, k] * (fitted if is_logarithmic else 1.0))
        usable = np.isfinite(table).all(axis=2) & (deviations > 0)
        deviations = np.where(usable, np.maximum(deviations, self.floors), np.inf)
        return Outlook(np.where(usable[..., None], table, 0.0), deviations, design)


class Linearised:
    """A prospect near some values. Its `columns` are the shared parameters, the new runs' own, and the spectra."""

    def __init__(self, prospect: Prospect, projection: Projection | None, other_spectra: Floats | None = None) -> None:
        self.prospect = prospect
        self.projection = projection
        self.unknown = prospect.mixture.unknown if prospect.mixture else 0
        self.spectra = projection.spectra if projection else np.empty((0, 0))
        self.channels = np.empty((0, 0))  # wavelengths x channels
        if projection:
            spanned = self.spectra if other_spectra is None else np.vstack([self.spectra, other_spectra])
            _, sizes, axes = np.linalg.svd(spanned, full_matrices=False)
            self.channels = axes[sizes > _RANK * sizes[0]].T
        self._of_spectra = [f"\nspectrum {k}" for k in range(self.unknown * self.channels.shape[1])]
        own = [name for names in prospect.own_names for name in names]
        self.columns = list(dict.fromkeys([*prospect.shared, *own, *self._of_spectra]))
        self.of_run = [[self.columns.index(name) for name in (*each, *self._of_spectra)] for each in prospect.own_names]

    def predicted(self, outlook: Outlook, spectra: Floats | None = None) -> Floats:
        """Points x channels, in deviations. The spectra may be another mechanism's, for an outlook of that."""
        pure = (self.spectra if spectra is None else spectra) @ self.channels
        return np.hstack([outlook.table[..., 0] / outlook.deviations, outlook.design[..., 0] @ pure])

    def rows(self, outlook: Outlook) -> Floats:
        """Points x channels x one run's columns."""
        table = outlook.table[..., 1:] / outlook.deviations[..., None]
        if not self.projection:
            return table
        by_parameters = np.einsum("tsp,sc->tcp", outlook.design[..., 1:], self.spectra @ self.channels)
        by_spectra = np.kron(outlook.design[:, None, : self.unknown, 0], np.eye(self.channels.shape[1]))
        table = np.pad(table, ((0, 0), (0, 0), (0, by_spectra.shape[2])))
        return np.hstack([table, np.concatenate([by_parameters, by_spectra], axis=2)])

    def known_already(self, names: list[str], normal: Floats, last: tuple[str, ...] = ()) -> Floats:
        """From the information that the data in hand have on `names`, that on `columns` and `last`, with any priors."""
        if self.projection and self.unknown:
            concentrations = self.projection.columns[:, : self.unknown]
            own = np.kron(concentrations.T @ concentrations, np.eye(self.channels.shape[1]))
            following = np.einsum("swp,wc->scp", self.projection.response(), self.channels).reshape(len(own), -1)
            following = np.hstack([following, np.zeros((len(own), len(last))), np.eye(len(own))])
            normal = np.pad(normal, (0, len(own))) + following.T @ own @ following
            names = [*names, *self._of_spectra]
        columns = [*self.columns, *last]
        kept = np.isin(names, columns)
        pulls = normal[np.ix_(kept, ~kept)] @ directions_of(normal[np.ix_(~kept, ~kept)]).root
        places = [columns.index(name) for name in names if name in columns]
        parameters = self.prospect.whole.parameters
        priors: Mapping[str, float] = dict(zip(parameters.names, parameters.prior_errors**-2.0, strict=True))
        matrix = np.diag([0.0 if name in names else priors.get(name, 0.0) for name in columns])
        matrix[np.ix_(places, places)] = normal[np.ix_(kept, kept)] - pulls @ pulls.T
        return matrix


def _mixture_of(objective: Objective) -> Mixture:
    mixture = objective.mixtures[0]
    model = mixture.model
    sigmas = [part.spectra.sigma for part in mixture.parts if part.spectra.sigma is not None]
    obstacles = {
        "several sets of pure spectra": len(objective.mixtures) > 1 or model.separate,
        model.by_wavelength: model.by_wavelength,
        "an artefact": model.artefact,
        "a baseline for each run": model.baseline == "each",
        "noise that differs from one spectrum to the next": any(
            len(each) > 1 or not np.array_equal(each, sigmas[0], equal_nan=True) for each in sigmas
        ),
    }
    for words in (words for words, present in obstacles.items() if present):
        raise OptionError(
            f"design cannot plan spectra with {words}. Name the species to read with only, and give their noise."
        )
    return mixture
