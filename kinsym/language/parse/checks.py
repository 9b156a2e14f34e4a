"""What a file must satisfy as a whole: the guarantees of Mechanism, and that no line is without effect."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from kinsym.language import limits
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time, walk
from kinsym.language.mechanism import initial_name
from kinsym.language.parse.draft import Draft
from kinsym.language.parse.formulas import TOO_DEEP, TOO_LARGE, Written
from kinsym.language.parse.names import Names
from kinsym.language.parse.reactions import WRITE_AN_ARROW
from kinsym.language.parse.scanner import NAME, Mention
from kinsym.language.parse.source import Place, did_you_mean
from kinsym.language.parse.statements import Definition, Fitted, formulas_in
from kinsym.language.write.spelling import write_formula

_SIGNED_CONSTANT = re.compile(r"(k)[-+]([0-9]+)")
_AFTER_SIGN = re.compile(r" *[-+]|\*(?! *[0-9])")
_AFTER_NAME = re.compile(r"(?!\w)")
_RAISED_TO_FORMULA = re.compile(r" *(?:\^|\*\*) *[-(]")


def check(draft: Draft) -> None:
    _check_noise_is_of_signals(draft)
    _check_one_way_to_change(draft)
    _check_dependencies(draft)
    _check_assigned_have_no_initial_value(draft)
    _check_constants(draft)
    _check_species_are_bracketed(draft)
    _check_bare_species_are_unambiguous(draft)
    _check_e_is_not_the_exponential(draft)
    _check_everything_is_used(draft)
    _check_local(draft)
    _check_uncertain(draft)
    _check_doses(draft)


def _check_noise_is_of_signals(draft: Draft) -> None:
    signals = [*draft.names.species, *draft.observables]
    for name, (place, _) in draft.noise.items():
        if name not in signals:
            advice = did_you_mean(name, signals) or " What is measured needs a line such as 'observe y = ...'."
            raise place.error(f"no species or observable named '{name}'.{advice}")


def _check_one_way_to_change(draft: Draft) -> None:
    changed = {
        name
        for reaction in draft.reactions
        for name in reaction.reactants | reaction.products
        if reaction.reactants.get(name) != reaction.products.get(name)
    }
    for name, equation in draft.equations.items():
        if name in changed:
            raise equation.target.place.error(
                f"reactions already change {name}. To add a term to its equation, write '0 -> {name} : rate = ...'."
            )
    for name, definition in draft.assigned.items():
        if name in changed:
            raise definition.target.place.error(
                f"reactions change {name}, so no formula can give it. Did you mean '[{name}]0 ='?"
            )


def _check_dependencies(draft: Draft) -> None:
    formulas: dict[Formula, Written] = {Concentration(name): given.value for name, given in draft.assigned.items()}
    for name, given in draft.definitions.items():
        if isinstance(given, Definition) and not isinstance(given.value.formula, Number):
            formulas[Name(name)] = given.value
    dependencies = Dependencies(formulas, draft.names, draft.changing())
    for given in draft.definitions.values():
        if isinstance(given, Definition) and given.target.kind == "initial":
            dependencies.check_constant(given.value, "an initial value")
    for name, given in draft.assigned.items():
        extent = dependencies.measure(given.value)
        if not (extent.time or extent.species or extent.changes):
            raise given.target.place.error(
                f"an initial value has a 0 after the bracket. Did you mean '[{name}]0 ='? "
                f"To keep it at that value, add 'hold {name}'."
            )
    for equation in draft.equations.values():
        dependencies.measure(equation.value)
    for _, noise in draft.noise.values():
        dependencies.measure(noise.deviation)
    of_equilibria = {constant.place for _, constant in draft.equilibria}
    for chain in draft.chains:
        for constant in chain.constants:
            if constant.place in of_equilibria:
                dependencies.measure(constant)
            else:
                dependencies.check_rate_constant(constant)
        for _, order in chain.orders:
            dependencies.check_constant(order, "an order")
        if chain.rate:
            dependencies.measure(chain.rate)
    for dose in draft.additions:
        dependencies.check_constant(dose.time, "the time of a dose")
        dependencies.check_constant(dose.amount, "the amount of a dose")
    for formulas_of_line in [*map(formulas_in, draft.flows), *map(formulas_in, draft.events)]:
        for written in formulas_of_line:
            dependencies.measure(written)
    for written, role in _fixed_in_the_run(draft):
        dependencies.check_constant(written, role)
    if draft.begin:
        dependencies.check_constant(draft.begin, "the time to begin at")


def _fixed_in_the_run(draft: Draft) -> list[tuple[Written, str]]:
    fixed = [(each, "the start or end of a flow") for line in draft.flows for each in (line.start, line.end)]
    fixed += [(line.time, "the time of an event") for line in draft.events]
    for line, role in ((draft.settling, "what the steady state is found under"), (draft.response, "the response")):
        fixed += [(each, role) for each in formulas_in(line)] if line else []
    if draft.vessel and isinstance(given := draft.definitions.get(draft.vessel.name), Definition):
        fixed.append((given.value, "the volume at the start"))
    return [(written, role) for written, role in fixed if written]


def _check_assigned_have_no_initial_value(draft: Draft) -> None:
    for name, given in draft.assigned.items():
        if place := draft.names.quantities.get(initial_name(name)):
            raise place.error(
                f"line {given.target.place.line.number} gives {name} at all times, so it has no initial value of its "
                "own. Keep one of the two."
            )


def _check_constants(draft: Draft) -> None:
    of_equilibria = {constant.place for _, constant in draft.equilibria}
    for chain in draft.chains:
        for formula, place, _ in chain.constants:
            if isinstance(formula, Number) and formula.value < 0 and place not in of_equilibria:
                raise place.error("a rate constant cannot be negative. For the reverse reaction, use '<=>'.")
            if (signed := _SIGNED_CONSTANT.fullmatch(place.text)) and signed[1] not in draft.definitions:
                meant = f"k_{signed[2]}" if "-" in place.text else f"k{signed[2]}"
                raise place.error(f"this is arithmetic on k, not a name. Did you mean '{meant}'?")


def _check_species_are_bracketed(draft: Draft) -> None:
    """Without brackets, `Fe3+ + x` and `cis-X` would be sums of parameters that nobody declared."""
    for species in draft.names.species:
        for part in NAME.finditer(species):
            place = draft.names.quantities.get(part.group())
            if place is None or part.group() in draft.definitions:
                continue
            start = place.start - part.start()
            if start >= 0 and place.line.text.startswith(species, start):
                raise Place(place.line, start, start + len(species)).error(
                    f"in a formula this species needs brackets. Write '{write_formula(Concentration(species))}'."
                )


def _check_bare_species_are_unambiguous(draft: Draft) -> None:
    """Beside the species A and A*, `A* + B` would be read as A*(+B); beside E, S and E-S, `E-S` as a difference."""
    species = draft.names.species
    longer: dict[str, list[str]] = {}
    for name in species:
        if (stem := NAME.match(name)) and stem.group() != name and stem.group() in species:
            longer.setdefault(stem.group(), []).append(name)
    for kind, stem_name, place in (mention for written in draft.formulas() for mention in written.mentions):
        for name in longer.get(stem_name, ()) if kind == "name" else ():
            end = place.start + len(name)
            follows = _AFTER_SIGN if name[-1] in "+-*" else _AFTER_NAME
            if place.line.text.startswith(name, place.start) and follows.match(place.line.text, end):
                raise Place(place.line, place.start, end).error(
                    f"this may be the species {name}, or arithmetic on {stem_name}. "
                    f"Write '{write_formula(Concentration(name))}' or '{write_formula(Concentration(stem_name))}'."
                )


def _check_e_is_not_the_exponential(draft: Draft) -> None:
    if "e" not in draft.names.quantities or "e" in draft.definitions:
        return
    for kind, name, place in (mention for written in draft.formulas() for mention in written.mentions):
        if (kind, name) == ("name", "e") and _RAISED_TO_FORMULA.match(place.line.text, place.end):
            raise place.error("'e' would be a fitted parameter. Write exp(...), or declare it with 'e ~ ?'.")


def _check_everything_is_used(draft: Draft) -> None:
    names = draft.names
    uses = Counter(key for written in draft.formulas() for key in set(map(names.key, written.mentions)) if key)
    unused = {name: given.target.place for name, given in draft.definitions.items() if name not in uses}
    listed = draft.local | {name: place for name, (place, _) in draft.uncertain.items()}
    unused |= {name: place for name, place in listed.items() if name not in uses and name not in unused}
    initials = {initial_name(species) for species in names.species}
    changing = draft.changing()
    for name, place in unused.items():
        given = draft.definitions.get(name)
        if name in initials or name in changing or (isinstance(given, Definition) and given.observed):
            continue
        if isinstance(given, Definition) and given.value.mentions:
            # A derived quantity, unless all that it is derived from is unknown too: then it is `A = B + C`.
            keys = [names.key(mention) for mention in given.value.mentions]
            if all(key and uses[key] == 1 and key not in draft.definitions and key not in initials for key in keys):
                raise place.error(f"nothing uses '{name}', or any name in its formula. {WRITE_AN_ARROW}")
        else:
            raise place.error(f"nothing uses '{name}'.{_meant(name, list(uses), draft) or ' Use it, or remove it.'}")
    if not (names.species or draft.observables):
        lines = (draft.units, draft.balance, draft.settling, draft.response, *draft.formulas())
        place = next(iter(names.quantities.values()), None) or next(line.place for line in lines if line)
        raise place.error(f"the mechanism has no reaction, rate equation or 'observe' line. {WRITE_AN_ARROW}")


def _meant(name: str, used: list[str], draft: Draft) -> str:
    if (species := name.removesuffix("0").removesuffix("_")) in draft.names.species:
        return f" Did you mean '{initial_name(species)}'?"
    undeclared = [other for other in used if other not in draft.definitions]
    numbered = [other for other in undeclared if other.rstrip("_0123456789") == name.rstrip("_0123456789")]
    return did_you_mean(name, undeclared) or (f" Did you mean '{numbered[0]}'?" if numbered else "")


def _check_local(draft: Draft) -> None:
    for name, place in draft.local.items():
        if isinstance(given := draft.definitions.get(name), Definition):
            raise place.error(
                f"only a fitted value can be local, and line {given.target.place.line.number} sets {name} with '='. "
                "Use '~' there, or set it for each experiment in the data."
            )


def _check_uncertain(draft: Draft) -> None:
    for name, (place, _) in draft.uncertain.items():
        given = draft.definitions.get(name)
        if isinstance(given, Definition) and (given.observed or not isinstance(given.value.formula, Number)):
            advice = f"For its readings, write 'noise {name} = ...'." if given.observed else "List the names in it."
            raise place.error(f"a formula gives {name}, so it has no stated value to be uncertain. {advice}")
        if name in draft.local:
            raise place.error(
                f"{name} is local on line {draft.local[name].line.number}, and an uncertain value is fitted in each "
                "experiment already. Keep one of the two."
            )
        if isinstance(given, Fitted) and given.known_to:
            raise place.error(f"line {given.place.line.number} already says how well {name} is known. Keep one.")


def _check_doses(draft: Draft) -> None:
    for dose in draft.additions:
        name = draft.names.species_name(dose.species)
        if name in draft.held or name in draft.assigned:
            cause = "is held at its initial value" if name in draft.held else "is given by a formula"
            raise dose.species.place.error(f"{name} {cause}, so nothing can be added to it.")


class Extent(NamedTuple):
    """A formula as it would be with every named formula written out."""

    depth: int = 1
    nodes: int = 1
    time: bool = False
    species: bool = False
    changes: bool = False  # as the volume, an input or what an event sets does


class Dependencies:
    """What formulas depend on, through the named formulas that they use. `definitions` maps a leaf to its formula.

    Definitions that are circular or too large are refused.
    """

    def __init__(self, definitions: dict[Formula, Written], names: Names, changing: Collection[str]) -> None:
        self._names = names
        self._extents: dict[Formula, Extent] = {Name(name): Extent(changes=True) for name in changing}
        for leaf in self._in_order(definitions):
            extent = self.measure(definitions[leaf])
            # A name for a name adds a level too, so that no later layer recurses without limit.
            self._extents[leaf] = extent._replace(
                depth=extent.depth + (not isinstance(definitions[leaf].formula, Call)),
                species=extent.species or isinstance(leaf, Concentration),
                changes=extent.changes or leaf in self._extents,
            )

    def measure(self, written: Written) -> Extent:
        extent = self._extent(self._names.resolve(written))
        if extent.depth > limits.DEPTH:
            raise written.place.error(TOO_DEEP)
        if extent.nodes > limits.NODES:
            raise written.place.error(TOO_LARGE)
        return extent

    def check_constant(self, written: Written, role: str) -> None:
        self.measure(written)
        for mention in written.mentions:
            extent = self._of_mention(mention)
            if extent.time or extent.species:
                advice = "Use a fixed or fitted value."
                if self._names.key(mention) is None and mention.kind != "time":
                    advice = f"The initial concentration is [{mention.name}]0."
                raise mention.place.error(f"{role} cannot depend on time or on a concentration. {advice}")

    def check_rate_constant(self, written: Written) -> None:
        self.measure(written)
        for mention in written.mentions:
            if self._of_mention(mention).species:
                cause = "is" if self._names.key(mention) is None else "depends on"
                raise mention.place.error(
                    f"'{mention.name}' {cause} a species, so this is not a rate constant. "
                    "For a whole rate law, write 'rate = ...' after the colon."
                )

    def _of_mention(self, mention: Mention) -> Extent:
        key = self._names.key(mention)
        if key is None:
            return Extent(time=mention.kind == "time", species=mention.kind != "time")
        return self._extent(Name(key))

    def _extent(self, formula: Formula) -> Extent:
        if not (isinstance(formula, Call) and formula.arguments):
            plain = Extent(time=isinstance(formula, Time), species=isinstance(formula, Concentration))
            return self._extents.get(formula, plain)
        depths, nodes, times, species, changes = zip(*map(self._extent, formula.arguments), strict=True)
        return Extent(1 + max(depths), 1 + sum(nodes), any(times), any(species), any(changes))

    def _in_order(self, definitions: dict[Formula, Written]) -> Iterable[Formula]:
        uses = {
            leaf: [
                node
                for node in walk(self._names.resolve(written))
                if not isinstance(node, Call) and node in definitions
            ]
            for leaf, written in definitions.items()
        }
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
        shown = [leaf.name if isinstance(leaf, Name) else f"[{leaf.species}]" for leaf in cycle]
        path = " needs ".join(shown if len(shown) < 12 else [*shown[:8], "...", shown[-1]])
        raise definitions[cycle[0]].place.error(f"this definition is circular: {path}. Give one of them a value.")
