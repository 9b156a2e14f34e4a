"""Lines about the vessel, events, settling and the response as the statements of a Mechanism."""

from __future__ import annotations

from typing import Any

from kinsym.language.formula import Call, Concentration, Formula, Number
from kinsym.language.mechanism import Dose
from kinsym.language.parse.draft import Draft
from kinsym.language.parse.formulas import Written
from kinsym.language.parse.names import Names
from kinsym.language.parse.statements import Assignment, EventLine, FlowLine, ResponseLine, SettlingLine
from kinsym.language.statements import Event, Flow, Response, Setting, Settling, Vessel


def resolved_statements(draft: Draft) -> dict[str, Any]:
    """By the field of Mechanism that holds them."""
    names = draft.names
    flows = tuple(_flow(line, names) for line in draft.flows)
    return {
        "equilibria": tuple(equilibrium for equilibrium, _ in draft.equilibria),
        "vessel": draft.vessel and Vessel(draft.vessel.name, flows),
        "doses": tuple(
            Dose(names.resolve(dose.time), names.resolve(dose.amount), names.species_name(dose.species))
            for dose in draft.additions
        ),
        "events": tuple(_event(line, names) for line in draft.events),
        "settling": draft.settling and _settling(draft.settling, names),
        "logged": tuple(draft.logged),
        "response": draft.response and _response(draft.response, names),
    }


def _optional(written: Written | None, names: Names) -> Formula | None:
    return None if written is None else names.resolve(written)


def _carried(carries: list[Assignment], names: Names) -> dict[str, Formula]:
    return {names.species_name(each.target): names.resolve(each.value) for each in carries}


def _setting(assignment: Assignment, names: Names) -> Setting:
    name = names.species_name(assignment.target)
    value = names.resolve(assignment.value)
    return Setting(name, name in names.species, Call("+", (Concentration(name), value)) if assignment.adds else value)


def _flow(line: FlowLine, names: Names) -> Flow:
    start = names.resolve(line.start)
    return Flow(start, _optional(line.end, names), names.resolve(line.rate), _carried(line.carries, names), line.drains)


def _event(line: EventLine, names: Names) -> Event:
    return Event(
        time=_optional(line.time, names),
        condition=_optional(line.condition, names),
        settings=tuple(_setting(each, names) for each in line.settings),
        volume=_optional(line.volume, names),
        carries=_carried(line.carries, names),
        delay=_optional(line.delay, names),
        priority=_optional(line.priority, names),
        **line.manners,
    )


def _settling(line: SettlingLine, names: Names) -> Settling:
    return Settling(tuple(_setting(each, names) for each in line.settings), _optional(line.condition, names))


def _response(line: ResponseLine, names: Names) -> Response:
    return Response(
        centre=_optional(line.centre, names) or Number(0.0),
        width=_optional(line.width, names),
        column=line.column,
        period=_optional(line.period, names),
        backsweep=_optional(line.backsweep, names),
    )
