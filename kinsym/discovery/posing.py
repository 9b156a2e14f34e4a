"""How data meet schemes that were written without them.

The data are read once, against all the schemes' names together, so that each scheme is given the same runs. A scheme
is then cut to them: it loses the observables that were not measured, and any amount that is not given is settled in a
way that is put on record.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from kinsym.base.errors import DataError
from kinsym.base.option_values import name_and_range
from kinsym.base.options import Options, with_options
from kinsym.base.text import listed, number
from kinsym.data import gather
from kinsym.data.experiment import Experiment, Study, Vocabulary
from kinsym.data.values import vocabulary_of
from kinsym.discovery.families import with_lines
from kinsym.fitting import Problem, pose_study
from kinsym.language import Mechanism, parse_mechanism, write_formula, write_mechanism
from kinsym.language.formula import Name
from kinsym.language.mechanism import Quantity, initial_name, names_behind, varies
from kinsym.language.write import unused_values
from kinsym.language.write.spelling import write_species
from kinsym.model import Model
from kinsym.search.scales.design import catalysts_of

_PRESENT = 0.03  # of a column's largest reading: one above this at time 0 is not taken for a noisy zero
_CATALYTIC = 0.1  # of the least amount that is given: the most that there is of a catalyst, unless the data say


class Unsuitable(DataError):
    """A scheme that these data say nothing of. The message follows its name."""


class Setting:
    """The data, and what had to be assumed for each scheme to be fitted to them."""

    def __init__(self, data: Any, schemes: Sequence[Mechanism], options: dict[str, Any]) -> None:
        vocabulary = _vocabulary_of_all(schemes)
        try:
            self.study, self.options = gather(data, vocabulary, options)
        except DataError as error:
            error.args = (_with_advice(str(error), vocabulary),)
            raise
        runs = self.study.experiments
        self.measured = {name for run in runs if run.table for name in run.table.names}
        self._species = vocabulary.species
        self._common = set.intersection(*(set(scheme.quantities) for scheme in schemes))
        self._catalysts = {name for each in schemes for name in catalysts_of(each, _supplied(each))} - self.measured
        self._assumed: dict[str, list[str]] = {}  # a sentence, and the schemes that it holds for
        self._posed = 0

    def pose(self, name: str, scheme: Mechanism) -> Problem:
        scheme = self._with_columns(scheme)
        cut = _with_only(scheme, self.measured)
        study = _study_for(cut, self.study, self._common)
        cut, assumed = _with_amounts(cut, study.experiments)
        _require_reactants(cut, study.experiments)
        model = _model_of(scheme.text if cut == scheme else write_mechanism(cut), scheme.source)
        problem = pose_study(model, study, _options_for(cut, self.options))
        if limits := self._catalytic_limits(problem):
            bounded = {name: replace(cut.quantities[name], lower=0.0, upper=most) for name, most in limits.items()}
            model = _model_of(write_mechanism(replace(cut, quantities=cut.quantities | bounded)), scheme.source)
            problem = pose_study(model, _study_for(cut, self.study, self._common), problem.options)
            assumed += [f"{name} is kept below a tenth of the least amount given, as a catalyst" for name in limits]
        for signal in cut.observables:
            assumed.append(f"{signal} is taken as {write_formula(cut.seen_through(Name(signal)))}")
        for sentence in assumed:
            self._assumed.setdefault(sentence, []).append(name)
        self._posed += 1
        return problem

    def _catalytic_limits(self, problem: Problem) -> dict[str, float]:
        """In the fit's units. Left free, a catalyst may rival the substrate, and explain a curve by soaking it up."""
        objective = problem.objective
        scheme = objective.system.mechanism
        amounts = set(map(initial_name, scheme.species))
        stated = [pair for run in objective.experiments for pair in (run.conditions | run.varying).items()]
        given = [each for name, values in stated if name in amounts for each in np.ravel(values) if each > 0]
        catalysts = [scheme.quantities[initial_name(each)] for each in _supplied(scheme) if each in self._catalysts]
        free = [each.name for each in catalysts if each.fitted and each.value is None and each.upper == np.inf]
        never_given = [name for name in free if name not in dict(stated)]
        return dict.fromkeys(never_given, _CATALYTIC * float(min(given))) if given else {}

    def assumptions(self, shown: Iterable[str]) -> list[str]:
        """Those that were made for any of these schemes."""
        shown = set(shown)
        found = []
        for sentence, names in self._assumed.items():
            if own := [name for name in names if name in shown]:
                found.append(sentence + ("." if len(names) == self._posed else f" (in {listed(own, 4)})."))
        return [*found, "Whatever has no stated or fitted amount starts at zero."]

    def _with_columns(self, scheme: Mechanism) -> Mechanism:
        """An amount that a series varies may have no effect, which is a hypothesis like any other."""
        varied = {name for run in self.study.experiments for name in run.varying}
        lacking = (self.measured | varied) - {*scheme.species, *scheme.quantities}
        idle = [name for name in self._species if initial_name(name) in lacking]
        if lacking := lacking - set(map(initial_name, idle)):
            raise Unsuitable(f"the data have {listed(sorted(lacking))}, which the scheme lacks.")
        return with_lines(scheme, "\n".join(f"hold {write_species(name)}" for name in idle))


def _supplied(scheme: Mechanism) -> list[str]:
    stated = {name for name, each in scheme.quantities.items() if each.declared}
    return [name for name in scheme.species if initial_name(name) in stated]


@lru_cache(maxsize=64)
def _model_of(text: str, source: str) -> Model:
    """Kept, so that a family's kernels are loaded once for any number of data sets."""
    return Model(parse_mechanism(text, source))


def _vocabulary_of_all(schemes: Sequence[Mechanism]) -> Vocabulary:
    def merged(part: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for scheme in schemes:
            found |= {name: each for name, each in getattr(scheme, part).items() if name not in found}
        return found

    def joined(part: str) -> tuple[Any, ...]:
        return tuple(each for scheme in schemes for each in getattr(scheme, part))

    parts: dict[str, Any] = {part: merged(part) for part in ("quantities", "equations", "assigned", "noise")}
    parts |= {part: tuple(dict.fromkeys(joined(part))) for part in ("species", "observables", "logged")}
    parts |= {part: joined(part) for part in ("reactions", "equilibria")}
    whole = replace(schemes[0], **parts)
    formulas = [name for name, each in whole.quantities.items() if each.formula and varies(whole, each.formula)]
    return vocabulary_of(whole, formulas)


def _with_advice(message: str, vocabulary: Vocabulary) -> str:
    """The reader's own advice on a signal is to edit the mechanism, which a shipped family does not allow."""
    opening, found, _ = message.partition(" If it is a signal that follows the concentrations")
    if not found:
        return message
    first = vocabulary.species[0]
    for name in vocabulary.settable:  # a scheme's constants are no names for readings
        opening = opening.replace(f" Did you mean '{name}'?", "")
    if vocabulary.observables:
        opening += f" That takes it as a signal. For a concentration, put its species after the '=', as '={first}'."
    return (
        f"{opening} For the amount that a run began with, put '={initial_name(first)}' or the like. To say how a "
        f"signal y follows the concentrations, give add, as in 'observe y = a + b*[{first}]'. For initial rates v, "
        "give add as in 'observe v = d[P]/dt', and at as 0."
    )


def _with_only(scheme: Mechanism, measured: set[str]) -> Mechanism:
    """Without the other observables, whose gains and offsets would count as parameters."""
    needed = measured | names_behind(scheme, scheme.formulas())
    spare = set(scheme.observables) - needed
    cut = replace(
        scheme,
        observables=tuple(name for name in scheme.observables if name not in spare),
        quantities={name: each for name, each in scheme.quantities.items() if name not in spare},
        noise={name: law for name, law in scheme.noise.items() if name not in spare},
    )
    unused = unused_values(cut)
    return replace(cut, quantities={name: each for name, each in cut.quantities.items() if name not in unused})


def _study_for(scheme: Mechanism, study: Study, common: set[str]) -> Study:
    """A copy, as posing a fit changes it. The first condition with a unit sets the unit, so the common ones lead."""
    parts: dict[str, Any] = {name: copy.copy(part) for name, part in vars(study).items()}
    parts["experiments"] = []
    for run in study.experiments:
        own = sorted(filter(scheme.quantities.__contains__, run.conditions), key=lambda name: name not in common)
        spectra = run.spectra and replace(
            run.spectra, known={name: each for name, each in run.spectra.known.items() if name in scheme.species}
        )
        conditions = {name: run.conditions[name] for name in own}
        parts["experiments"].append(replace(run, conditions=conditions, table=copy.copy(run.table), spectra=spectra))
    return Study(**parts)


def _options_for(scheme: Mechanism, options: Options) -> Options:
    """Without the species that only other schemes have, and without the executor, as the fit may travel to it."""
    species = set(scheme.species)
    dark = tuple(each for each in options.dark if not species.isdisjoint((each, name_and_range(each)[0])))
    groups = (tuple(filter(species.__contains__, group)) for group in options.same_spectrum)
    same = tuple(each for each in groups if len(each) > 1)
    return with_options(options, {"dark": dark, "same_spectrum": same, "executor": None, "scheduler": None})


def _with_amounts(scheme: Mechanism, runs: list[Experiment]) -> tuple[Mechanism, list[str]]:
    """With a way to know each amount that the data do not give, and a sentence on each."""
    quantities = dict(scheme.quantities)
    assumed = []
    for species in scheme.species:
        name = initial_name(species)
        lacking = [run for run in runs if name not in run.given]
        if lacking and name in quantities and quantities[name].formula is None:
            quantities[name], how = _amount(scheme, species, lacking, len(lacking) == len(runs))
            where = "" if len(lacking) == len(runs) else f" for {listed([run.name for run in lacking], 3)}"
            assumed += [f"{name} is not given{where}, so it is {how}"] * bool(how)
    return replace(scheme, quantities=quantities), assumed


def _amount(scheme: Mechanism, species: str, runs: list[Experiment], never_given: bool) -> tuple[Quantity, str]:
    stated = scheme.quantities[initial_name(species)]
    several = len(runs) > 1
    if stated.declared and not stated.fitted:
        return stated, f"{number(stated.value)}, as the scheme's file states"
    is_open = stated.fitted and stated.value is None
    is_read = any(run.table and species in run.table.names for run in runs)
    if is_read and (is_open or (not stated.declared and any(_is_there_at_first(species, run) for run in runs))):
        fitted = replace(stated, value=None, fitted=True, declared=True, lower=max(stated.lower, 0.0), local=several)
        return fitted, "fitted" + " for each run" * several
    if not stated.fitted:
        return stated, "taken as zero" * (is_read or not never_given)
    if is_open and never_given and not stated.local and _is_only_a_scale(scheme, runs):
        return Quantity(stated.name, 1.0), f"taken as 1{' in every run' * several}, which only scales the signals"
    return stated, "fitted" + (" for each run" if stated.local else ", as the same in every run") * several


def _is_there_at_first(species: str, run: Experiment) -> bool:
    if run.series or run.table is None or species not in run.table.names:
        return False
    readings = np.nan_to_num(run.table.values[:, np.array(run.table.names) == species])
    return bool((readings[run.times <= 0] > _PRESENT * readings.max()).any())


def _is_only_a_scale(scheme: Mechanism, runs: list[Experiment]) -> bool:
    """First-order steps from one amount, seen only through signals whose sizes are fitted."""
    first_order = all(each.rate is None and sum(each.reactants.values()) == 1 for each in scheme.reactions)
    amounts = [name for name in map(initial_name, scheme.species) if name in scheme.quantities]
    supplied = [name for name in amounts if scheme.quantities[name].declared or name in runs[0].given]
    columns = {name for run in runs if run.table for name in run.table.names}
    has_gains = all(not names_behind(scheme, [Name(each)]).isdisjoint(scheme.parameters) for each in scheme.observables)
    is_absolute = not columns.isdisjoint(scheme.species) or any(run.spectra and run.spectra.known for run in runs)
    return first_order and not scheme.equilibria and len(supplied) == 1 and has_gains and not is_absolute


def _require_reactants(scheme: Mechanism, runs: list[Experiment]) -> None:
    """A step that can never run would leave a simpler scheme under this one's name."""
    if scheme.doses or scheme.events or scheme.vessel or scheme.equations:
        return
    present = set(scheme.assigned)
    for species in set(scheme.species) - present:
        stated = scheme.quantities[initial_name(species)]
        default = stated.fitted or stated.formula or stated.value
        if any(stated.name in run.varying or run.conditions.get(stated.name, default) for run in runs):
            present.add(species)
    steps = [(each.reactants, each.products) for each in scheme.reactions]
    for each in scheme.equilibria:
        steps += [(each.reactants, each.products), (each.products, each.reactants)]
    while made := {name for left, right in steps if present >= left.keys() for name in right} - present:
        present |= made
    needed = {name for left, _ in steps for name in left} - present
    if absent := [name for name in scheme.species if name in needed]:  # a reagent is written before its complexes
        raise Unsuitable(f"no run has any {absent[0]}. If there was some, give {initial_name(absent[0])}.")
