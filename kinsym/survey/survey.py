"""The steps of a look: read, count the species, fit exponentials, and overlay the runs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kinsym.base.errors import DataError, OptionError
from kinsym.base.options import checked_options
from kinsym.base.parallel.progress import Progress
from kinsym.data.experiment import Study
from kinsym.data.inputs import PER_EXPERIMENT
from kinsym.survey.columns import species_in_columns
from kinsym.survey.evidence import Solution, Trace
from kinsym.survey.exponentials import Decays, Exponentials, exponentials_in
from kinsym.survey.orders import Estimate, Orders, orders_of
from kinsym.survey.overlay import nominal
from kinsym.survey.reading import Reading, read_without_mechanism
from kinsym.survey.spectra import Factors, factors_of
from kinsym.survey.stoichiometry import UnknownBasis, differ_in_settings, reaction_in
from kinsym.survey.traces import Pulse, by_run, from_time, pulse_in, traces_of, without_padding, without_strays

OPTIONS = (*(name for name in PER_EXPERIMENT if name != "response"), "progress")
_NOT_FIRST_ORDER = 0.2  # how far the orders must be from those of a first-order scheme
_IDLE = ("seed", "workers")  # nothing here is random or shared out, but a script may pass these to every command


@dataclass
class Survey:
    reading: Reading
    factors: Factors | None
    traces: list[Trace] = field(default_factory=list)
    strays: int = 0  # readings that were left out
    pulse: Pulse | None = None
    exponentials: Exponentials | None = None  # None for a series, which has no time
    overlay: Orders | None = None
    unknown_basis: UnknownBasis | None = None
    during_pulse: int = 0  # components of the spectra that show only then

    @property
    def components(self) -> int:
        return self.factors.count if self.factors else species_in_columns(self.traces, self.reading.vocabulary.species)

    @property
    def study(self) -> Study:
        return self.reading.study

    @property
    def decays(self) -> Decays | None:
        """Where all runs have the same."""
        return self.exponentials.shared if self.exponentials else None

    @property
    def orders(self) -> Orders | None:
        """Where runs at several concentrations were compared. One curve's shape is only good for a start."""
        species = nominal(self.overlay.reaction) if self.overlay else []
        return self.overlay if any(each.has_order and np.ptp(each.initial) > 0 for each in species) else None

    def name_of(self, run: int) -> str:
        return self.study.experiments[run].name


def survey_of(data: Any, given: Mapping[str, Any]) -> Survey:
    for name in checked_options(given):
        if name not in (*OPTIONS, *_IDLE):
            raise OptionError(f"{name} needs a mechanism, so it is an option of fit and not of look. Leave it out.")
    reading = read_without_mechanism(data, given)
    study = reading.study
    survey = Survey(reading, factors_of(study.experiments))
    survey.traces = traces_of(study, survey.factors)
    in_time = [trace for trace in survey.traces if not study.experiments[trace.run].series]
    if survey.traces and not in_time:
        return survey
    read = sum(len(trace.times) for trace in in_time)
    in_time = list(map(without_strays, in_time))
    survey.strays = read - sum(len(trace.times) for trace in in_time)
    if in_time and (survey.factors or _is_one(in_time)):
        survey.pulse = pulse_in(in_time)
    if survey.pulse and survey.factors:
        in_time = _after_pulse(survey, survey.factors, survey.pulse) or in_time
    survey.traces = from_time(without_padding(in_time), survey.pulse.end) if survey.pulse else from_time(in_time, 0.0)
    if not survey.traces:
        raise DataError(
            f"{study.sources[0].name}: from time 0 on, there are no readings but zeros. If the reaction began "
            "earlier, give that time as time_zero."
        )
    with Progress("Looking", len(by_run(survey.traces)) + 1, reading.options.progress) as progress:
        survey.exponentials = exponentials_in(survey.traces, not differ_in_settings(study), progress)
        survey.overlay = None if survey.pulse else _overlay(survey, survey.exponentials)
        progress.advance(1)
    _doubt_rates(survey, survey.exponentials)
    _doubt_runs(survey, survey.exponentials)
    _settle_order(survey)
    return survey


def _after_pulse(survey: Survey, factors: Factors, pulse: Pulse) -> list[Trace]:
    """A chirp adds components while the pulse lasts, so the species are counted again. Empty if they are as many."""
    later = factors_of(survey.study.experiments, pulse.end)
    if later is None or later.count >= factors.count:
        return []
    survey.factors = later
    survey.during_pulse = factors.count - later.count
    return list(map(without_strays, traces_of(survey.study, later)))


def _settle_order(survey: Survey) -> None:
    """A law's end is free. The overlay knows that a reactant ends at zero, so its order is the one that is told."""
    found = survey.overlay
    decays = survey.decays
    if not (found and decays and decays.law and decays.law.name.endswith("order")):
        return
    if len(found.fit.overlay.reactants) == 1 and not (found.reaction.is_signal or found.is_rough or found.saturates):
        order = round(2 * float(np.median(found.fit.overlay.overall_orders(found.fit.values)))) / 2
        if order != 1 and (order != 2 or decays.law.name != "second order"):
            decays.order = order


def _doubt_runs(survey: Survey, exponentials: Exponentials) -> None:
    """Part of any curve passes for an exponential with a free end. Its rate is then no observed constant."""
    found = survey.orders
    if not found or exponentials.shared or not found.overlays or found.is_rough or not found.fit.overlay.reactants:
        return
    overlay = found.fit.overlay
    error = found.fit.error(*(("order", each.name) for each in overlay.reactants))
    for run, order in zip(found.reaction.runs, overlay.overall_orders(found.best.values), strict=True):
        decays = exponentials.of_runs[run]
        if decays.constants and not overlay.apart and abs(order - 1) > _NOT_FIRST_ORDER + 2 * error:
            decays.verdict = "not exponential"
            decays.order = float(order)


def _doubt_rates(survey: Survey, exponentials: Exponentials) -> None:
    """Noisy curves can pass for exponentials where the concentrations show that they are none."""
    if not ((found := survey.orders) and (decays := exponentials.shared) and decays.constants):
        return
    species = found.reaction.species
    held = {each.name for each in species if each.ratio == 0}
    own = [each for name, each in found.orders.items() if name not in held]
    own += [total for _, total in found.tied if total]
    departures = [found.orders[name] for name in held & found.orders.keys()]
    departures += [Estimate(sum(each.value for each in own) - 1, sum(each.error for each in own))] * bool(own)
    if any(abs(value) > _NOT_FIRST_ORDER + 3 * error for value, error in departures):
        survey.exponentials = exponentials._replace(shared=None)
    elif sum(each.measured and each.is_reactant for each in species) > 1 and len(decays.all_rates) > 1:
        decays.verdict = "doubtful"


def _is_one(traces: list[Trace]) -> bool:
    """Among several columns, one that waits and then rises is a late product."""
    return len({trace.name for trace in traces}) == 1


def _overlay(survey: Survey, exponentials: Exponentials) -> Orders | None:
    smoothed = [each.solution for each in exponentials.of_runs.values()]
    reaction = reaction_in(survey.study, _with_least_noise(survey.traces, smoothed), survey.reading.vocabulary.species)
    if isinstance(reaction, UnknownBasis):
        survey.unknown_basis = reaction
        return None
    if reaction is None or not any(each.has_order for each in reaction.species):
        return None
    return orders_of(reaction)


def _with_least_noise(traces: list[Trace], smoothed: list[Solution]) -> list[Trace]:
    """Roughness overstates the noise where readings are far apart. What exponentials leave over is then nearer."""
    squares: dict[str, list[tuple[float, float]]] = {}
    for solution in smoothed:
        for trace, fitted in zip(solution.traces, solution.fitted, strict=True):
            dof = len(trace.times) * solution.dof / len(solution.residuals)
            squares.setdefault(trace.name, []).append((float(np.sum((trace.values - fitted) ** 2)), dof))
    sums = {name: np.sum(pairs, axis=0) for name, pairs in squares.items()}
    noise = {name: np.sqrt(ssq / dof) for name, (ssq, dof) in sums.items() if dof > 4 and ssq > 0}
    return [
        each if each.stated else replace(each, sigma=np.minimum(each.sigma, noise.get(each.name, np.inf)))
        for each in traces
    ]
