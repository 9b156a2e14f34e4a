"""What there is to show of a mechanism, in no particular notation."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from kinsym.base.errors import OptionError
from kinsym.base.text import did_you_mean, number
from kinsym.language import Mechanism, write_formula, write_reaction
from kinsym.language.cycles import Cycle, cycle_fault, step_cycles
from kinsym.language.formula import Name, Number
from kinsym.language.formula.evaluation import value_of
from kinsym.language.mechanism import Quantity, Reaction, initial_name, names_behind, varies
from kinsym.language.units.dimensions import Dimensions
from kinsym.language.units.working import MOLAR
from kinsym.language.write.spelling import write_number, write_scheme, write_uncertainty, write_value
from kinsym.language.write.statements import schedule_entries
from kinsym.symbolic.display import Mathematics
from kinsym.symbolic.equations import TIME
from kinsym.symbolic.functions import textbook

_WIDEST_MATRIX = 16  # reactions
_MOST_SENSITIVITY_EQUATIONS = 200
_MOST_SPECIES_IN_FULL = 30
_LONG_PARTS = ("jacobian", "sensitivities", "code")
_SCHEDULED = {"settling": "start", "flow": "flow", "event": "event", "response": "instrument"}
_RESPONSE = "Concentrations are zero before the start, and are convolved with the response before they are observed."
_IMPLICIT = "There is no formula: the species of equilibria are found by iteration, and differentiated implicitly."
_RATE_OF = sp.Function("f")
_SENSITIVITY = sp.Function("s")

_SUBSCRIPTED = re.compile(r"([^\W\d_]+)(?:(\d+)|_([^\W_]+))")
_LOWERED = re.compile(r"([^\W\d_]+?)([₀-₉ₐ-ₜ]+)")


class _Concentration(sp.Symbol):
    """Sorts after the constants in a product, as in k [A] [B]."""

    @classmethod
    def class_key(cls) -> tuple[int, int, str]:
        return 2, 1, cls.__name__


class Equation(NamedTuple):
    left: sp.Expr
    right: sp.Expr
    start: sp.Expr = sp.S.Zero  # of what the left side is the rate of change of


class Step(NamedTuple):
    number: int
    reaction: Reaction
    rate: sp.Expr
    written: str


class Grid(NamedTuple):
    rows: list[list[str]]
    alignments: str


class Code(NamedTuple):
    source: str


class Section(NamedTuple):
    title: str
    remark: str = ""
    steps: Sequence[Step] = ()
    equations: Sequence[Equation] = ()
    block: Grid | Code | None = None


class Outline:
    def __init__(self, mathematics: Mathematics, source: Callable[[], str]) -> None:
        self.mathematics = mathematics
        self.mechanism = mathematics.mechanism
        self.source = source

    def sections(self, parts: Sequence[str]) -> Iterator[Section]:
        """With no parts named, all of them, unless the mechanism is large."""
        for part in parts:
            if part not in PARTS:
                raise OptionError(
                    f"There is no part {part!r}.{did_you_mean(part, PARTS)} There are: {', '.join(PARTS)}."
                )
        abridged = not parts and len(self.mechanism.species) > _MOST_SPECIES_IN_FULL
        for part in parts or [part for part in PARTS if not (abridged and part in _LONG_PARTS)]:
            found = self.part(part)
            yield from found if found or not parts else [Section(part.capitalize(), "This mechanism has none.")]
        if abridged:
            yield Section("Not shown", f"These parts are long. Ask for each by name: {', '.join(_LONG_PARTS)}.")

    def part(self, name: str) -> list[Section]:
        late = {sp.Symbol(each): _Concentration(each) for s in self.mechanism.species for each in (s, initial_name(s))}
        return [
            section._replace(
                steps=[step._replace(rate=step.rate.xreplace(late)) for step in section.steps],
                equations=[each._replace(right=each.right.xreplace(late)) for each in section.equations],
            )
            for section in PARTS[name](self)
        ]

    def reactions(self) -> Iterator[Section]:
        pairs = enumerate(zip(self.mechanism.reactions, self.mathematics.equations.rates, strict=False), 1)
        shown = self.mathematics.with_derivatives
        if steps := [Step(k, each, shown(textbook(rate)), write_reaction(each)) for k, (each, rate) in pairs]:
            yield Section("Reactions", steps=steps)
        if self.mechanism.equilibria:
            yield self._equilibria()

    def _equilibria(self) -> Section:
        equilibria = self.mechanism.equilibria
        rows = [
            [write_scheme(each.reactants, "<=>", each.products), write_formula(each.constant)] for each in equilibria
        ]
        remark = (
            "Each holds at all times. Its constant is the products' concentrations over the reactants'. Activities are "
            "ignored."
        )
        return Section("Equilibria", remark, block=Grid(rows, "<<"))

    def balance(self) -> Iterator[Section]:
        rows = [[str(cycle), self._distance(cycle)] for cycle in step_cycles(self.mechanism)]
        if rows:
            remark = (
                "Round a cycle that nothing drives, the product of the constants is the same both ways. The line "
                "'detailed balance' imposes this."
            )
            yield Section("Detailed balance", remark, block=Grid(rows, "<<"))

    def _distance(self, cycle: Cycle) -> str:
        mechanism = self.mechanism
        ratio = cycle.ratio()
        if cycle_fault(mechanism, cycle) is None:
            return f"{write_formula(ratio)} = 1, as it should be"
        value = None if varies(mechanism, ratio) else value_of(ratio, mechanism.quantities)
        if value is None:
            return f"{write_formula(ratio)} should be 1"
        is_fitted = any(mechanism.quantities[name].fitted for name in names_behind(mechanism, [ratio]))
        return f"{write_formula(ratio)} = {number(value, 4)}{' at the starts' * is_fitted}, and should be 1"

    def values(self) -> Iterator[Section]:
        quantities = [
            each for each in self.mechanism.quantities.values() if each.name not in self.mechanism.observables
        ]
        changing = self.mechanism.changing
        listed = [
            each for each in quantities if each.declared or each.fitted or each.uncertain or each.name in changing
        ]
        if rows := [[each.name, _role_in(self.mechanism, each)] for each in listed]:
            yield Section("Values", _working_units(self.mechanism), block=Grid(rows, "<<"))
        laws = self.mechanism.noise.items()
        if rows := [[name, f"{write_formula(law.deviation)}, {law.distribution}"] for name, law in laws]:
            yield Section(
                "Noise", "The deviation of each one's readings, and their distribution.", block=Grid(rows, "<<")
            )

    def matrices(self) -> Iterator[Section]:
        mechanism = self.mechanism
        if not mechanism.reactions:
            return
        changes = [
            {name: write_number(n) for name, n in mechanism.changes(each).items()} for each in mechanism.reactions
        ]
        yield _matrix("Stoichiometry", mechanism, changes)
        yield _matrix("Orders", mechanism, list(map(self._orders, range(len(changes)))))

    def _orders(self, column: int) -> dict[str, str]:
        reaction = self.mechanism.reactions[column]
        if reaction.rate is None:
            return {name: write_formula(order) for name, order in reaction.orders.items() if order != Number(0.0)}
        orders = {}
        for name, row in zip(self.mechanism.species, self.mathematics.orders, strict=True):
            if (order := row[column]) is sp.nan:
                orders[name] = "varies"
            elif order != 0:
                orders[name] = write_number(float(order)) if order.is_number else str(order)
        return orders

    def equations(self) -> Iterator[Section]:
        mathematics = self.mathematics
        equations = [Equation(sp.Derivative(each, TIME), side) for each, side in mathematics.rate_equations.items()]
        if equations:
            yield Section("Rate equations", " ".join(self._schedule()), equations=equations)
        lines = [each for each in schedule_entries(self.mechanism) if each.kind in _SCHEDULED]
        if rows := [[_SCHEDULED[each.kind], each.text] for each in lines]:
            yield Section("The run", _RESPONSE * bool(self.mechanism.response), block=Grid(rows, "<<"))
        if observed := [Equation(sp.Symbol(name), each) for name, each in mathematics.observables.items()]:
            yield Section("Observed", equations=observed)

    def _schedule(self) -> Iterator[str]:
        if self.mechanism.equilibria:
            yield "The equilibria conserve the sums on the left, and share each out among its species."
        if self.mechanism.vessel and self.mechanism.vessel.flows:
            yield f"{self.mechanism.vessel.volume} is the volume. A feed dilutes what is in it, and a drain does not."
        if self.mechanism.begin is not None:
            yield f"Nothing reacts before t = {write_formula(self.mechanism.begin)}."
        for dose in self.mechanism.doses:
            yield f"At t = {write_formula(dose.time)}, {write_formula(dose.amount)} is added to {dose.species}."

    def conservation(self) -> Iterator[Section]:
        if not self.mechanism.species:
            return
        start = {}
        for name, symbol in self.mathematics.equations.states.items():
            initial = self.mechanism.quantities[initial_name(name)]
            start[symbol] = sp.Symbol(initial.name) if initial.declared or initial.fitted else sp.S.Zero
        laws = [Equation(law, law.xreplace(start)) for law in self.mathematics.conservation_laws]
        yield Section("Conservation laws", " ".join(self._exceptions(bool(laws))), equations=laws)

    def _exceptions(self, has_laws: bool) -> Iterator[str]:
        mechanism = self.mechanism
        if mechanism.vessel and not all(flow.drains for flow in mechanism.vessel.flows):
            yield "A feed changes every sum of the species that it dilutes."
        elif not has_laws:
            yield "The stoichiometry gives none."
        if has_laws and mechanism.doses:
            yield "A dose changes its sums."
        if has_laws and any(each.volume or any(s.is_species for s in each.settings) for each in mechanism.events):
            yield "An event that adds volume or sets a species changes its sums."
        if has_laws and mechanism.settling and mechanism.settling.settings:
            yield "What is set for the steady state may give a sum another value."

    def closed_form(self) -> Iterator[Section]:
        if (solution := self.mathematics.closed_form) is not None:
            yield Section("Closed form", equations=list(map(Equation, self.mathematics.species, solution)))
        elif self.mechanism.species:
            yield Section("Closed form", "No readable formula is known for this mechanism.")

    def jacobian(self) -> Iterator[Section]:
        if self.mechanism.equilibria:
            yield Section("Jacobian", _IMPLICIT)
            return
        species = self.mathematics.species
        matrix = self.mathematics.jacobian
        entries = [
            Equation(sp.Derivative(_RATE_OF(species[i]), species[j]), each)
            for (i, j), each in sorted(matrix.todok().items())
        ]
        if species:
            yield Section(
                "Jacobian", "f(X) is the rate of change of X. Entries not listed are zero.", equations=entries
            )

    def sensitivities(self) -> Iterator[Section]:
        mathematics = self.mathematics
        parameters = self.mechanism.parameters
        if not parameters or not self.mechanism.species:
            return
        if self.mechanism.equilibria:
            yield Section("Sensitivity equations", _IMPLICIT)
            return
        remark = "s(X, p) is the derivative of X by p. It starts at zero, unless another start is given."
        if self.mechanism.doses or self.mechanism.begin is not None:
            remark += " It also jumps at a dose or at the beginning, if p sets that amount or time."
        if self.mechanism.events:
            remark += " It jumps at an event too."
        if self.mechanism.settling:
            remark += " These starts are those before the steady state is reached."
        if len(parameters) * len(self.mechanism.species) > _MOST_SENSITIVITY_EQUATIONS:
            remark = "For each parameter p, ds/dt = J s + df/dp, with the Jacobian J. These are the nonzero df/dp."
            yield Section("Sensitivity equations", remark, equations=list(self._forcing()))
            return
        equations = []
        for parameter, by in zip(parameters, mathematics.parameters, strict=True):
            rows = mathematics.sensitivity_equations(parameter)
            shown = {row[0]: _SENSITIVITY(state, by) for row, state in zip(rows, mathematics.starts, strict=True)}
            equations += [
                Equation(sp.Derivative(shown[unknown], TIME), side.xreplace(shown), at) for unknown, side, at in rows
            ]
        yield Section("Sensitivity equations", remark, equations=equations)

    def _forcing(self) -> Iterator[Equation]:
        place = {symbol: k for k, symbol in enumerate(self.mathematics.parameters)}
        for species, side in zip(self.mathematics.species, self.mathematics.odes, strict=True):
            real = side.replace(sp.Abs, lambda inner: sp.sqrt(inner**2))  # sympy takes the symbols for complex
            for by in sorted(real.free_symbols & place.keys(), key=place.__getitem__):
                yield Equation(sp.Derivative(_RATE_OF(species), by), real.as_independent(by, as_Add=True)[1].diff(by))

    def code(self) -> Iterator[Section]:
        yield Section("Generated code", block=Code(self.source()))


PARTS: dict[str, Callable[[Outline], Iterator[Section]]] = {
    "reactions": Outline.reactions,
    "values": Outline.values,
    "matrices": Outline.matrices,
    "equations": Outline.equations,
    "conservation": Outline.conservation,
    "balance": Outline.balance,
    "closed-form": Outline.closed_form,
    "jacobian": Outline.jacobian,
    "sensitivities": Outline.sensitivities,
    "code": Outline.code,
}


def signed_terms(expression: sp.Expr) -> list[tuple[bool, sp.Expr]]:
    """A sum's terms, each with whether it is taken away. Those that are added come first."""
    terms = expression.as_ordered_terms() if expression.is_Add else [expression]
    signed = [(term.as_coeff_Mul()[0].is_negative is True, term) for term in terms]
    return [(minus, -term if minus else term) for minus, term in sorted(signed, key=lambda pair: pair[0])]


def _working_units(mechanism: Mechanism) -> str:
    if (units := mechanism.units) is None:
        return ""
    concentration = units.concentration or units.unit_for(Dimensions(mechanism).concentration or MOLAR)
    return f"Values are converted to {units.time or 's'} and {concentration}. Those with no unit are taken in these."


def _role_in(mechanism: Mechanism, quantity: Quantity) -> str:
    if quantity.name in mechanism.logged:
        return "an input, read from the data" + f"; without it {_role(quantity)}" * (quantity.value is not None)
    if mechanism.vessel and quantity.name == mechanism.vessel.volume:
        return f"the volume; at the start {_role(quantity)}"
    return f"{_role(quantity)}{', until it is set' * (quantity.name in mechanism.changing)}"


def _role(quantity: Quantity) -> str:
    if quantity.formula is not None:
        return f"= {write_formula(quantity.formula)}"
    uncertain = f", uncertain by {write_uncertainty(quantity.uncertain, quantity.unit)}" if quantity.uncertain else ""
    if not quantity.fitted:
        return f"= {write_value(quantity.value or 0.0, quantity.unit)}{uncertain}"
    known = f", known to {write_uncertainty(quantity.known_to)}" if quantity.known_to else ""
    start = "with no start" if quantity.value is None else f"from {write_value(quantity.value, quantity.unit)}"
    bounded = quantity.lower > -float("inf") or quantity.upper < float("inf")
    bounds = f", in [{write_number(quantity.lower)}, {write_number(quantity.upper)}]" * bounded
    return f"fitted {'in each experiment ' * quantity.local}{start}{known}{bounds}{uncertain}"


def _matrix(title: str, mechanism: Mechanism, columns: list[dict[str, str]]) -> Section:
    if len(columns) > _WIDEST_MATRIX:
        rows = [[str(k), ", ".join(map(" ".join, column.items()))] for k, column in enumerate(columns, 1)]
        return Section(title, "The nonzero entries for each reaction.", block=Grid(rows, "><"))
    rows = [[name, *(column.get(name, "0") for column in columns)] for name in mechanism.species]
    heading = ["", *map(str, range(1, len(columns) + 1))]
    return Section(f"{title} (species by reactions)", block=Grid([heading, *rows], "<" + ">" * len(columns)))


class Shape(NamedTuple):
    """How a user's name is typeset: which part of it is a subscript."""

    stem: str
    subscript: str = ""
    bracketed: bool = False


def shapes_of(mechanism: Mechanism) -> dict[str, Shape]:
    """No two names get the same shape. k_1 is k with the subscript -1 only where it is the reverse of k1."""
    shapes = {name: Shape(name, "", True) for name in mechanism.species}
    shapes |= {initial_name(name): Shape(name, "0", True) for name in mechanism.species}
    for forward, reverse in itertools.pairwise(mechanism.reactions):
        opposed = (forward.reactants, forward.products) == (reverse.products, reverse.reactants)
        if opposed and isinstance(forward.constant, Name) and isinstance(reverse.constant, Name):
            found = _SUBSCRIPTED.fullmatch(forward.constant.name)
            if found and found[2] and reverse.constant.name == f"{found[1]}_{found[2]}":
                shapes[reverse.constant.name] = Shape(found[1], f"-{found[2]}")
    taken = set(shapes.values())
    for name in mechanism.quantities:
        if name not in shapes and (found := _SUBSCRIPTED.fullmatch(name) or _LOWERED.fullmatch(name)):
            shape = Shape(found[1], unicodedata.normalize("NFKC", found[2] or found[3]))
            shapes[name] = Shape(name) if shape in taken else shape
            taken.add(shape)
    return shapes
