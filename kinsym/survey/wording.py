"""A survey in words."""

from __future__ import annotations

from collections.abc import Iterator

from kinsym.base.text import counted, listed, number, with_error
from kinsym.report.answer import Block, Rows
from kinsym.survey.exponentials import Decays
from kinsym.survey.orders import LOSSES, Orders
from kinsym.survey.overlay import SIDE
from kinsym.survey.pipetting import USUAL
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
    "side": "a side reaction (or a wrong response factor)",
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


def columns(survey: Survey) -> str:
    return f"There are no spectra. The columns show at least {survey.components} species."


def species(survey: Survey, factors: Factors) -> Iterator[Block]:
    limit = " The matrix is too small to show more." * factors.is_limited
    yield (
        f"The spectra show {factors.count} species above the noise.{limit} One that does not absorb is not counted, "
        "and those that keep the same proportions count as one. A drift that changes the shape of the spectra, or a "
        "chirp, can count as one more."
    )
    if factors.has_slope:
        yield (
            "One of them is a straight line in wavelength, as a sloping drift of the baseline is. If it is that, there "
            f"are {factors.count - 1}."
        )
    if survey.during_pulse:
        yield (
            f"Not counted: {counted(survey.during_pulse, 'pattern')} seen only during the pulse, as a chirp, an "
            "artefact or a very short-lived species makes."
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

    firsts = enumerate(evolution.appearances, 1)
    yield Rows(
        [["species", "seen from"], *([str(k), when(each, evolution.times[0], "the start")] for k, each in firsts)], "<>"
    )
    yield (
        f"These are by evolving factor analysis{f' of {run.name}' * (len(factors.courses) > 1)}. It needs as many "
        "spectra as species, so one may be there earlier than it is seen."
    )
    if (
        factors.count > 1
        and (last := evolution.distinct_until[-1]) is not None
        and last < evolution.times[-factors.count]
    ):
        yield (
            f"After {number(last, 4)}{f' {unit}' * bool(unit)}, fewer than {factors.count} can be told apart. That "
            "need not mean that one has gone: two may keep the same proportions, or change too little in the time left."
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
    runs = survey.exponentials.of_runs
    if all(each.verdict == "too few" for each in runs.values()):
        yield "Each run has too few readings for a rate."
        return
    if any(each.constants for each in runs.values()):
        yield "The runs do not share one set of exponentials, so none of these rates is a constant of them all."
    else:
        yield "No run gives a first-order rate."
    rows = [[survey.name_of(run), _in_brief(each)] for run, each in list(runs.items())[:_MOST_RUNS]]
    yield Rows([["run", f"observed rates{f' (1/{unit})' * bool(unit)}"], *rows], "<<")
    if len(runs) > _MOST_RUNS:
        yield f"The other {len(runs) - _MOST_RUNS} are in the JSON."


def law_of(decays: Decays) -> str | None:
    if decays.order is not None:
        return _LAWS["other order"].format(decays.order)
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
    ending = ", if they end at zero. The errors allow for another end" if decays.to_zero else " and a constant"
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
    if others := [run.name for index, run in enumerate(survey.study.experiments) if index not in reaction.runs]:
        why = f"another {listed(reaction.set_aside, last='or')}, or for " * bool(reaction.set_aside)
        yield f"Left out here, for {why}no clear change: run{'s' * (len(others) > 1)} {listed(others, 6)}."
    if not found.overlays:
        yield f"No orders make the curves of {reaction.followed} overlay, so none are given. Try kinsym discover."
        return
    yield f"From the overlay of {reaction.followed} in {len(reaction.runs)} runs on normalised time (VTNA)."
    if reaction.basis:
        basis = listed([f"[{name}]0" for name in reaction.basis], last="or") + ", whichever is less" * (
            len(reaction.basis) > 1
        )
        yield f"This takes {reaction.followed} for a share of {basis}."
    if found.orders:
        rows = [[name, with_error(value, max(error, 1e-4))] for name, (value, error) in found.orders.items()]
        yield Rows([["species", "order"], *rows], "<>")
    yield from _pipetting(found)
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
    elif unknown := survey.unknown_basis:
        hint = f", or name it in the heading, as in 'conversion of {unknown.amounts[0]}'" if unknown.amounts else ""
        yield f"No orders are given: {unknown.followed} is a share, but of which amount? Give concentrations{hint}."
    elif varied or any(name in survey.reading.vocabulary.species for name in {each.name for each in survey.traces}):
        yield (
            "No orders can be found. They need runs at one temperature, with several readings of something that rises "
            "or falls steadily, at several concentrations of a species that is never absent."
        )
    else:
        yield "Orders need each run's concentrations. Give them as columns such as [A]0, or with runs, plate or set."


def _pipetting(found: Orders) -> Iterator[str]:
    if found.pipetting is None:
        return
    size = f"{100 * found.pipetting:.1f} %" if found.pipetting > 0.001 else "0.1 % or less"
    yield (
        f"The errors allow for stated amounts that are off by {size}, as judged from these runs. No cause is suggested "
        f"that errors of {100 * max(found.pipetting, USUAL):.0f} % in the amounts would explain."
    )
    if found.is_scattered:
        yield (
            "That is more than pipetting explains. The runs may differ in something else, or the rate may be no "
            "product of powers. So the orders are only rough."
        )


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


def hints_of(found: Orders) -> list[str]:
    return [_SLOWER[each] for each in found.hints]


def _causes(found: Orders) -> Iterator[str]:
    if not found.causes:
        if found.limits and not (found.is_rough or found.is_scattered):
            yield from _limits(found)
        return
    change = "speeds up" if found.speeds_up else "slows down more than its reactants explain"
    if found.causes[0] == "side":
        change = (
            f"gives {100 * (1 - found.best[SIDE]):.0f} % of the {found.reaction.followed} that its reactants should"
        )
    causes = listed(causes_of(found), last="or" if found.is_either else "and")
    yield f"The reaction {change}, which suggests {causes}. The orders allow for this."
    if found.is_either and set(LOSSES) & set(found.causes):
        yield (
            "These runs cannot tell which. Start one from the concentrations that another has at half conversion (the "
            "same excess), once with its product added and once without. If only the one without differs from the "
            "first, it is the product. If both differ alike, it is the catalyst."
        )
    if found.is_either and "side" in found.causes:
        yield "To tell a side reaction from the rest, measure a reactant too: only then is it used up all the same."


def _limits(found: Orders) -> Iterator[str]:
    """What was not seen is only said with what could have been."""
    if found.hints:
        yield f"There is a hint of {listed(hints_of(found), last='or')}, too weak to claim. The errors allow for it."
    ends = {"ageing": "by the end of the longest run", "product": "at full conversion"}
    for cause, (loss, shifts) in found.limits.items():
        if loss is None:
            yield f"These runs cannot rule out {_SLOWER[cause]}, which would bend the orders."
            continue
        name = max(found.orders, key=lambda name: abs(shifts[name]), default=None)
        bend = f" A smaller one could move the order in {name} by up to {abs(shifts[name]):.2f}." if name else ""
        size = f"{100 * loss:.0f} % or more of the rate {ends[cause]}"
        yield f"The runs rule out {_SLOWER[cause]} only for a loss of {size}.{bend}"
