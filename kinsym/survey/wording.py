"""A survey in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kinsym.base.text import counted, listed, number, with_error
from kinsym.report.answer import Block, Rows
from kinsym.survey.exponentials import Decays
from kinsym.survey.orders import Orders
from kinsym.survey.reading import conditions_stated, species_stated
from kinsym.survey.spectra import Factors
from kinsym.survey.survey import Survey

_MOST_RUNS = 24
_LAWS = {
    "second order": "a second-order step",
    "unequal second order": "a second-order step between unequal amounts",
    "saturation": "a step that saturates, as an enzyme's does",
    "lag": "a step with a lag, as in autocatalysis",
    "other order": "a step of order {:.1f}",
}
_UNRESOLVED = {
    "fast": "One change is too fast for these times to give its rate. Read sooner, or more often.",
    "slow": "One change is too slow for the run to give its rate, and may be a drift. Follow it for longer.",
    "vague": "A further exponential is needed, but its rate is not determined.",
}
_SLOWER = {
    "ageing": "a dying catalyst",
    "product": "inhibition by the product",
    "reverse": "a reverse reaction",
}
_FASTER = {"ageing": "an induction period", "product": "catalysis by the product"}


def reading(survey: Survey) -> Iterator[Block]:
    study = survey.study
    if survey.reading.assumed:
        yield "Each column is taken for a run, as with --runs columns."
    yield from (f"{each.name}: {' '.join(each.notes)}" for each in study.sources[:3] if each.notes)
    yield from study.doubts + study.warnings
    yield from (each.replace("nothing in the mechanism", "no kind of reading") for each in study.ignored)
    if survey.strays:
        yield f"Left out: {counted(survey.strays, 'lone reading')} far from the neighbouring ones."
    if survey.exponentials is None:
        yield "This is a series with no time in it, so it has no rates and no overlay."


def species(survey: Survey, factors: Factors) -> Iterator[Block]:
    limit = " The matrix is too small to show more." * factors.is_limited
    yield (
        f"The spectra show {factors.count} species above the noise.{limit} One that does not absorb is not counted, "
        "and those that keep the same proportions count as one."
    )
    if factors.faint:
        yield f"Not counted: {counted(factors.faint, 'pattern')} below 0.1 % of the first, as drift makes."
    if factors.has_offsets:
        yield "There is also a flat baseline, which is not counted. If it jitters, fit with the noise 'flicker'."
    if factors.left_out:
        yield f"{listed(factors.left_out)} has other wavelengths, and is left out. Look at it by itself."
    evolution = factors.evolution
    run = survey.study.experiments[evolution.run]
    unit = "" if run.series else survey.study.time_unit or ""

    def when(time: float | None, edge: float, word: str) -> str:
        return "not in this run" if time is None else word if time == edge else f"{number(time, 4)} {unit}".rstrip()

    times = zip(evolution.appearances, evolution.last_seen, strict=True)
    rows = [
        [str(count), when(first, evolution.times[0], "the start"), when(last, evolution.times[-1], "the end")]
        for count, (first, last) in enumerate(times, 1)
    ]
    yield Rows([["species", "seen from", "until"], *rows], "<>>")
    yield (
        f"These are by evolving factor analysis{f' of {run.name}' * (len(factors.courses) > 1)}. It takes the first to "
        "come for the first to go, and needs as many spectra as species, so one may be there earlier than it is seen."
    )


def rates(survey: Survey) -> Iterator[Block]:
    assert survey.exponentials
    unit = survey.study.time_unit
    if survey.pulse:
        yield (
            f"The signal rises abruptly at {number(survey.pulse.centre, 4)}{f' {unit}' * bool(unit)}, as after a "
            f"pulse. Only the readings from {number(survey.pulse.end, 4)} on are used, so faster steps are missed."
        )
    if survey.decays:
        yield from _decays(survey.decays, survey)
        return
    yield "The runs do not share one set of exponentials, so none of these rates is a constant of them all."
    runs = survey.exponentials.of_runs
    rows = [[survey.name_of(run), _in_brief(each)] for run, each in list(runs.items())[:_MOST_RUNS]]
    yield Rows([["run", f"observed rates{f' (1/{unit})' * bool(unit)}"], *rows], "<<")
    if len(runs) > _MOST_RUNS:
        yield f"The other {len(runs) - _MOST_RUNS} are in the JSON."


def law_of(decays: Decays) -> str | None:
    return decays.law and _LAWS[decays.law.name].format(decays.by_law.values[-1] if decays.by_law else None)


def _decays(decays: Decays, survey: Survey) -> Iterator[Block]:
    count = len(decays.all_rates)
    law = law_of(decays)
    if decays.verdict in ("flat", "too few"):
        yield (
            "No change stands clear of the scatter."
            if decays.verdict == "flat"
            else "The readings are too few for a rate."
        )
        return
    if decays.verdict == "not exponential":
        why = f"They look like {law}." if law else "Exponentials leave a trend in the residuals."
        why += " If that is the pulse's doing, start later with time_window." * bool(survey.pulse)
        yield f"The curves are not a sum of exponentials. {why} So they have no first-order rate constants to give."
        return
    if decays.verdict == "merged":
        yield (
            "The curves are not a sum of distinct exponentials, for two rates run together. That is a lag, steps of "
            "about one rate, a step of another order or an oscillation. So no rates are given as constants."
        )
        return
    ending = ", if they end at zero" if decays.to_zero else " and a constant"
    yield f"The curves need {counted(count, 'exponential')}{ending}."
    unit = survey.study.time_unit
    if decays.rates:
        pairs = zip(decays.rates, decays.errors, strict=True)
        rows = [[with_error(rate, error), with_error(1 / rate, error / rate**2)] for rate, error in pairs]
        yield Rows([[f"rate{f' (1/{unit})' * bool(unit)}", f"lifetime{f' ({unit})' * bool(unit)}"], *rows], ">>")
    yield from (_UNRESOLVED[each] for each in dict.fromkeys(decays.unresolved))
    if decays.verdict == "doubtful":
        rival = f"{law} fits as well" if law else "they may only mimic a step of another order, or a spread of rates"
        yield (
            f"But {rival}, and then these rates are not constants. A run at "
            "another concentration would decide: first-order rates do not change with it."
        )
    if decays.solution.misfit:
        yield f"A trend of {number(100 * decays.solution.misfit, 1)} % of the change is left. The errors allow for it."


def _in_brief(decays: Decays) -> str:
    law = law_of(decays)
    if decays.verdict in ("not exponential", "merged"):
        return f"not exponential{f': like {law}' * bool(law)}"
    if not decays.rates:
        return {"flat": "no change", "too few": "too few readings"}.get(decays.verdict, "not determined")
    return ", ".join(map(with_error, decays.rates, decays.errors)) + f"; or {law}" * bool(law)


def orders(survey: Survey) -> Iterator[Block]:
    found = survey.orders
    if found is None:
        yield from _no_orders(survey)
        return
    reaction = found.reaction
    if (others := len(survey.study.experiments) - len(reaction.runs)) > 0:
        why = f"differ in {listed(reaction.set_aside)}, or " * bool(reaction.set_aside)
        yield f"{counted(others, 'run')} that {why}show no clear change {'is' if others == 1 else 'are'} left out here."
    if not found.overlays:
        yield f"No orders make the curves of {reaction.followed} overlay, so none are given. Try kinsym discover."
        return
    yield f"From the overlay of {reaction.followed} in {len(reaction.runs)} runs on normalised time (VTNA)."
    if found.orders:
        rows = [[name, with_error(value, max(error, 1e-4))] for name, (value, error) in found.orders.items()]
        yield Rows([["species", "order"], *rows], "<>")
        if any(each.stated for each in reaction.species):
            yield "The errors take the stated amounts as exact. If one is 3 % off, a doubling gives an order 0.04 off."
    yield from _inseparable(found)
    yield from _stoichiometry(found)
    if found.saturates:
        yield "The order in a reactant falls as its concentration rises, as in saturation. What is given is a mean."
    yield from _causes(found)
    if found.is_rough:
        misfit = number(100 * found.best.solution.misfit, 1)
        yield f"The runs still miss the overlay by {misfit} % of their change, so the orders are only rough."


def _no_orders(survey: Survey) -> Iterator[str]:
    study = survey.study
    varied = [*species_stated(study), *conditions_stated(study)]
    if len(study.experiments) == 1:
        yield "Orders need runs at several concentrations, and there is one run."
    elif varied or any(name in survey.reading.vocabulary.species for name in {each.name for each in survey.traces}):
        yield (
            "No orders can be found. They need runs at one temperature, with several readings of something that rises "
            "or falls steadily, at several concentrations of a species that is never absent."
        )
    else:
        yield "Orders need each run's concentrations. Give them as columns such as [A]0, or with runs, plate or set."


def _inseparable(found: Orders) -> Iterator[str]:
    for names, total in found.tied:
        if len(names) == 1:
            yield f"The order in {names[0]} is not determined. Vary it more widely."
        else:
            known = f" Their sum is {with_error(total.value, max(total.error, 1e-4))}." if total else ""
            yield f"The orders in {listed(names)} cannot be separated.{known} Add a run that changes only one of them."
    if found.unvaried:
        yield f"The order in {listed(found.unvaried)} cannot be found, as every run has the same amount. Vary it."


def _stoichiometry(found: Orders) -> Iterator[str]:
    species = found.reaction.species
    unseen = [each for each in species if not each.measured and each.has_order]
    unit = "turnover" if found.reaction.is_signal else found.reaction.followed
    fates = [
        f"{each.name} to be used up ({-each.ratio:g} for each {unit})"
        if each.ratio and each.ratio < 0
        else f"{each.name} to {'be made' if each.ratio else 'stay constant'}"
        for each in unseen
    ]
    if fates:
        yield f"Of what is not measured, this takes {listed(fates)}."
    if apart := [each.name for each in species if each.ratio is None]:
        yield (
            f"The change in {listed(apart)} does not keep step with that in {found.reaction.followed}. So there is an "
            f"intermediate or a side reaction, and the orders are those for {found.reaction.followed} alone."
        )


def causes_of(found: Orders) -> list[str]:
    return [(_FASTER if found.speeds_up else _SLOWER).get(each, _SLOWER[each]) for each in found.causes]


def _causes(found: Orders) -> Iterator[str]:
    if not found.causes:
        if _repeats_excess(found) and not found.is_rough:
            yield "Runs of the same excess overlay too, so there is no sign of a dying catalyst or of inhibition."
        return
    change = "speeds up" if found.speeds_up else "slows down more than its reactants explain"
    causes = listed(causes_of(found), last="or" if found.is_either else "and")
    yield f"The reaction {change}, which suggests {causes}. The orders allow for this."
    if found.is_either:
        yield (
            "These runs cannot tell which. Start one from the concentrations that another has at half conversion (the "
            "same excess), once with its product added and once without. If only the one without differs from the "
            "first, it is the product. If both differ alike, it is the catalyst."
        )


def _repeats_excess(found: Orders) -> bool:
    """Whether two runs differ only by some extent of the reaction, in their reactants."""
    species = [each for each in found.reaction.species if each.has_order and each.ratio is not None]
    starts = np.array([each.initial / each.initial.max() for each in species]).T
    direction = np.array([(each.ratio or 0.0) / each.initial.max() for each in species])
    if not direction.any() or any(each.ratio is None for each in found.reaction.species):
        return False
    differences = (starts[:, None] - starts).reshape(-1, len(species))
    along = np.outer(differences @ direction, direction) / (direction @ direction)
    return bool(((np.abs(along).max(axis=1) > 0.15) & (np.abs(differences - along).max(axis=1) < 0.03)).any())
