"""The mechanism's curves over the data, at the values in its text.

A *scene* is all that stays as a constant moves: the readings, the axes and the legends. A *frame* is the rest. The
problem is posed once for a scene, with every constant as a parameter, so that a frame costs one evaluation.
"""

from __future__ import annotations

import functools
import math
import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from kinsym.app.constants import adjustable, as_stated
from kinsym.app.pictures import scene_of
from kinsym.app.questions import first_lines, question_of, shortened
from kinsym.app.remembered import Remembered
from kinsym.app.traces import Run, Solution, Stage
from kinsym.app.work import MECHANISM, Work
from kinsym.base.arrays import Floats
from kinsym.base.errors import KinsymError, OptionError, SolveError
from kinsym.base.options import DEFAULTS, Options, names_in
from kinsym.data import gather
from kinsym.data.experiment import Experiment, Study
from kinsym.data.inputs import is_study
from kinsym.data.prepare.reconciling import reconcile
from kinsym.language import Mechanism, parse_mechanism
from kinsym.language.editing import in_units
from kinsym.language.formula.evaluation import value_of
from kinsym.language.units.working import WorkingUnits
from kinsym.methods.noise_choice import noise_of
from kinsym.methods.spectra_choice import spectral_model
from kinsym.model import Model
from kinsym.objective.kinetics import Kinetics
from kinsym.objective.objective import UNSOLVABLE, Objective
from kinsym.objective.parameters import parameters_of
from kinsym.solve.system import System
from kinsym.survey.reading import read_without_mechanism
from kinsym.survey.survey import OPTIONS

_CUTS = ("time_window", "wavelengths", "exclude_times", "exclude_wavelengths", "exclude_readings")
_UNCUT = [each.name for each in fields(Options) if each.name not in _CUTS]
_LIFETIMES_SHOWN = 5  # where there are no data
_POINTS_FOR_SCALES = 16
_SAME_TIME = 1e-13  # of the last time: less is rounding
_last: dict[str, Any] = {}


def preview(work: Work, view: dict[str, Any], afresh: bool = False) -> dict[str, Any]:
    """The frame, and the scene if that has changed."""
    mechanism = parse_mechanism(work.text, MECHANISM) if work.text else None
    subject = work.study, mechanism and _without_values(mechanism)
    answer = {}
    if afresh or _last.get("subject") != subject:
        _last.clear()
        if afresh:
            _reader_for.cache_clear()
        _last.update(preview=_Preview(work, mechanism), subject=subject)
    current: _Preview = _last["preview"]
    if _last.get("view") != view:
        answer["scene"] = current.scene(view)
        _last["view"] = view
    return answer | {"frame": current.frame(mechanism, work)}


def time_shift(before: Work, after: Work) -> tuple[float, float]:
    """The slope and the shift that take the data's times, as they were read before, to those after."""
    reading = (*names_in("reading"), *names_in("runs"))

    def times_in(work: Work) -> Floats:
        study = read_without_mechanism([_written(work.only(reading))], {}).study
        return np.concatenate([run.times for run in study.experiments])

    try:
        old = times_in(before)
    except KinsymError:  # the change answers a question, and no time has had a meaning yet
        return 1.0, 0.0
    new = times_in(after)
    if np.array_equal(old, new):
        return 1.0, 0.0
    if old.shape == new.shape and len(np.unique(old[finite := np.isfinite(old)])) > 1:
        old, new = old[finite], new[finite]
        slope = np.ptp(new) / np.ptp(old)
        shift = new.min() - slope * old.min()
        slack = _SAME_TIME * np.abs(new).max()
        if np.abs(slope * old + shift - new).max() <= slack:
            return float(slope), float(shift) if abs(shift) > slack else 0.0
    raise OptionError(
        "That moves the runs' times unequally. First undo the windows and the readings that are left out."
    )


def stage_of(work: Work) -> Stage:
    return _Preview(work, parse_mechanism(work.text, MECHANISM))._stage


class _Preview:
    def __init__(self, work: Work, mechanism: Mechanism | None) -> None:
        self._units = WorkingUnits()
        self._about: dict[str, Any] = {"question": None, "warnings": [], "guesses": {}, "idle": []}
        self._stage = Stage([], Study([]))
        try:
            if mechanism:
                self._pose(work, mechanism)
                return
        except KinsymError as error:
            self._about["question"] = question_of(error)
        try:
            if work.experiments:  # they are shown as they were read, before there is a mechanism that matches them
                study = read_without_mechanism([_written(work.only(OPTIONS).only(_UNCUT))], {}).study
                self._stage = Stage([Run(each, each.times) for each in study.experiments], study, unit=_unit_of(study))
        except KinsymError as error:
            question = self._about["question"] or question_of(error)
            self._about["question"] = question | {"lines": first_lines(question["message"], work.files)}

    def _pose(self, work: Work, mechanism: Mechanism) -> None:
        model = Model(mechanism)
        study, options = _gathered(work, model) if work.experiments else _no_data(mechanism)
        times = [run.times for run in study.experiments]
        unit = _unit_of(study)
        whole = _uncut(work, model)
        self._units = reconcile(study, mechanism, options.concentration_unit)
        mechanism = in_units(mechanism, self._units)
        objective = _all_free(mechanism, study, options)
        self._starts = _with_guesses(objective)
        runs = [
            Run(run, own, index, own) for index, (run, own) in enumerate(zip(study.experiments, times, strict=True))
        ]
        if whole:
            kept = {each.experiment.name: each for each in runs}
            runs = [_within(each, kept.get(each.experiment.name)) for each in whole]
        self._stage = Stage(runs, study, objective, self._starts, work.left_out, unit)
        quantities = objective.parameters.quantities
        guesses = dict(zip(quantities, self._starts.tolist(), strict=True))
        open_ones = {name: value for name, value in guesses.items() if mechanism.quantities[name].value is None}
        self._about["guesses"] = as_stated(mechanism, open_ones) if open_ones else {}
        self._about["idle"] = [name for name in adjustable(mechanism) if name not in guesses]
        self._about["warnings"] = [*model.warnings, *_nothing_to_react(mechanism, study), *study.warnings]

    def scene(self, view: dict[str, Any]) -> dict[str, Any]:
        study = self._stage.study
        scene, self._panels = scene_of(self._stage, view)
        notes = [(each.name, each.notes) for each in study.sources if not is_study(each.name)]
        read = [{"name": shortened(name), "notes": list(map(shortened, each))} for name, each in notes[:50]]
        return scene | self._about | {"read": read, "doubts": list(map(shortened, study.doubts + study.ignored))}

    def frame(self, mechanism: Mechanism | None, work: Work) -> dict[str, Any]:
        objective = self._stage.objective
        if objective is None or mechanism is None:
            return {"panels": {}}
        mechanism = in_units(mechanism, self._units)
        quantities = mechanism.quantities
        estimates = work.estimates if work.units == repr(mechanism.units) else {}
        values = self._starts.copy()
        for j, (name, quantity) in enumerate(
            zip(objective.parameters.names, objective.parameters.quantities, strict=True)
        ):
            stated = None if quantities[quantity].uncertain else quantities[quantity].value
            values[j] = estimates.get(quantity, {}).get(name, values[j] if stated is None else stated)
        solution = Solution(objective, values)
        try:
            with np.errstate(all="ignore"):
                panels = {panel.layout["id"]: panel.live(solution) for panel in self._panels if panel.live}
                return {"panels": panels, "misfit": solution.misfit}
        except UNSOLVABLE as error:
            trouble = str(error) if isinstance(error, SolveError) else "There is no solution at these values."
            return {"panels": {}, "trouble": trouble}


def _gathered(work: Work, model: Model) -> tuple[Study, Options]:
    return gather([_written(work)], model._vocabulary, {}, reader=_reader_for(work.only(_UNCUT).study).read_all)


@functools.lru_cache(maxsize=1)  # the tables of other studies would only fill the memory
def _reader_for(study: str) -> Remembered:
    return Remembered()


def _unit_of(study: Study) -> str | None:
    """Of the times, or of what a series varies."""
    first = study.experiments[0]
    return first.units.get(first.series.name) if first.series else study.time_unit


def _written(work: Work) -> str:
    path = Path(f"preview_{os.getpid()}.toml")  # both workers may be writing one
    study = work.study.encode()
    if not path.exists() or path.read_bytes() != study:
        path.write_bytes(study)
    return path.name


def _without_values(mechanism: Mechanism) -> Mechanism:
    quantities = {
        name: replace(each, value=1.0) if each.declared and each.value is not None and not each.uncertain else each
        for name, each in mechanism.quantities.items()
    }
    return replace(mechanism, quantities=quantities, text="")


def _uncut(work: Work, model: Model) -> list[Run]:
    """The runs with what is left out of them, if anything is."""
    uncut = work.only(_UNCUT)
    if uncut == work or not work.experiments:
        return []
    try:
        study, options = _gathered(uncut, model)
        times = [run.times for run in study.experiments]
        reconcile(study, model._mechanism, options.concentration_unit)
    except KinsymError:  # as where a known spectrum covers only the window
        return []
    return list(map(Run, study.experiments, times))


def _within(whole: Run, kept: Run | None) -> Run:
    return whole._replace(index=kept.index, kept_times=kept.times) if kept else whole


def _all_free(mechanism: Mechanism, study: Study, options: Options) -> Objective:
    quantities = mechanism.quantities
    free = {
        name: replace(quantities[name], fitted=True) for name in adjustable(mechanism) if not quantities[name].uncertain
    }
    mechanism = replace(mechanism, quantities=quantities | free)
    system = System(mechanism)
    parameters = parameters_of(system, study.experiments)
    kinetics = Kinetics(system, parameters, options.solver, options.rtol, True)
    spectral = spectral_model(options, mechanism, study)
    return Objective(kinetics, study, noise_of(options, mechanism, study, parameters), spectral)


def _with_guesses(objective: Objective) -> Floats:
    """The starts. Where there is none, the one that the data's scales suggest."""
    start = objective.parameters.start
    if not np.isnan(start).any():
        return start
    from kinsym.search.pulse import pulse_of
    from kinsym.search.scales.design import design

    return design(objective, _POINTS_FOR_SCALES, np.random.default_rng(0), pulse_of(objective))[0]


def _no_data(mechanism: Mechanism) -> tuple[Study, Options]:
    """One run that is long enough for the slowest step, and has no readings."""
    constants = [value_of(each.constant, mechanism.quantities) for each in mechanism.reactions if each.constant]
    slowest = min((each for each in constants if each and 1e-100 < each < math.inf), default=1.0)
    run = Experiment("simulation", np.linspace(0, _LIFETIMES_SHOWN / slowest, 11))
    return Study([run], time_unit=(mechanism.units.time or "s") if mechanism.units else None), DEFAULTS


def _nothing_to_react(mechanism: Mechanism, study: Study) -> list[str]:
    given = [*adjustable(mechanism), *(name for run in study.experiments for name in run.given)]
    given += [name for name, each in mechanism.quantities.items() if each.formula]
    is_fed = mechanism.doses or mechanism.events or mechanism.vessel or any(name.endswith("]0") for name in given)
    if is_fed or not mechanism.reactions or not all(each.reactants for each in mechanism.reactions):
        return []
    return [f"Nothing is there at the start. Add a line such as [{mechanism.species[0]}]0 = 1."]
