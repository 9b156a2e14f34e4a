"""The kernels of a mass-action mechanism, read straight from its stoichiometry and orders, with no sympy.

Every rate must be a constant times whole powers of concentrations, or a short sum of such terms. A long named sum
may stand for a concentration, as a pool (see `kinsym.symbolic.pools`). The constants, the initial amounts, the doses
and the observables may be formulas. What this cannot do goes to `kinsym.codegen.compiler`, and both describe a
mechanism in the same terms, which `kinsym.symbolic.program.Program` sets out.
"""

from __future__ import annotations

from kinsym.codegen import tape
from kinsym.codegen.chain import Chain, Term
from kinsym.codegen.graph import Graph, Node
from kinsym.codegen.mass_action.algebra import Algebra, Value
from kinsym.codegen.mass_action.closed_forms import closed_form
from kinsym.codegen.mass_action.formulas import Monomial, Names, NotMassAction, Translator
from kinsym.codegen.mass_action.network import Network, value_of
from kinsym.codegen.tape.recorder import record
from kinsym.language.formula import Concentration, Formula, Name, Number
from kinsym.language.mechanism import Mechanism, beyond_reactions, deviation_name, initial_name
from kinsym.native.cache import Description

_MOST_SPECIES_FOR_EXPONENTIAL = 100  # its cost is cubic, and the sparse integrator's is not
_ZERO = Number(0.0)
Rows = list[tuple[str, Term]]  # a kernel's values, each with what it is


def describe(structure: Mechanism) -> Description | None:
    """The fields of `Kernels`, or None if the mechanism is not mass action."""
    if len(beyond_reactions(structure)) > bool(structure.response):
        return None
    try:
        return _Program(structure).description()
    except (NotMassAction, RecursionError):
        return None


class _Program:
    def __init__(self, mechanism: Mechanism) -> None:
        self.mechanism = mechanism
        self.names = names = Names(mechanism)
        formulas: dict[str, Formula] = {name: Concentration(name) for name in mechanism.assigned}
        formulas |= {name: Name(name) for name in mechanism.quantities if name not in names.inputs}
        shown = {*mechanism.assigned, *mechanism.observables}
        self.signals = {name: each for name, each in formulas.items() if name in shown or names.varies(each)}
        self.derived = {name: each for name, each in formulas.items() if name not in self.signals}
        self.signals |= {deviation_name(name): law.deviation for name, law in mechanism.noise.items()}
        self.leading = self._leading_constants()
        self.coefficients: dict[Node, tuple[int, Term]] = {}
        self.still = Chain(Graph())
        self.plain = self._translator(bounded=False)
        self.observing = self._translator(bounded=True)
        self.network = Network(self.plain)
        self.linear: list[tuple[int, int]] = []

    def _leading_constants(self) -> list[tuple[str, Formula]]:
        constants: list[tuple[str, Formula]] = [(name, Name(name)) for name in map(initial_name, self.names.states)]
        constants.append(("the time at which the reaction begins", self.mechanism.begin or _ZERO))
        for dose in self.mechanism.doses:
            constants.append((f"the time of the dose of {dose.species}", dose.time))
            constants.append((f"the dose of {dose.species}", dose.amount))
        return constants + list(self.derived.items())

    def _translator(self, bounded: bool) -> Translator:
        first = 1 + len(self.names.states) + len(self.leading)
        return Translator(self.names, Algebra(self.still, self.coefficients, first, bounded))

    def description(self) -> Description:
        tapes = self._tapes()
        return {
            "tapes": tapes,
            "states": list(self.names.states),
            "formulas": list(self.signals),
            "derived": list(self.derived),
            "constants": tapes["constants"]["outputs"],
            "changes": [list(column.items()) for column in self.network.changes],
            "dosed": [self.names.states[dose.species] for dose in self.mechanism.doses],
            "linear": self.linear,
            "amplified": sorted(self.network.amplified(self.still.graph, self._under_a_singularity())),
            "singular": [name for name in ("constants", "signals") if name in tapes and _is_singular(tapes[name])],
        }

    def _tapes(self) -> dict[str, tape.Recording]:
        outputs = {
            "pools": self._pools(),
            "rates": self._rates(),
            "signals": self._signals(),
            "response": self._response(),
        }
        outputs |= self._exact_solution()
        inputs = list(self.names.inputs)
        constants = [(what, self.plain.value(formula).term) for what, formula in self.leading]
        for number, (_, term) in enumerate(self.coefficients.values(), 1):
            operation, first, *_ = self.still.graph.nodes[term.value]
            constants.append((inputs[first] if operation == "argument" else f"coefficient {number}", term))
        arguments = ["t", *self.names.states, *(what for what, _ in constants)]
        if self.plain.pools:
            arguments += self.plain.pools
            outputs["rates"] = [
                (what, self._with_pools_placed(term, len(arguments))) for what, term in outputs["rates"]
            ]
        tapes = {"constants": record(self.still.graph, constants, inputs)}
        for name, rows in outputs.items():
            if rows:
                translator = self.observing if name == "signals" else self.plain
                tapes[name] = record(translator.algebra.moving.graph, rows, arguments)
        return tapes

    def _sum(self, monomials: list[Monomial]) -> Term:
        algebra = self.plain.algebra
        return algebra.term(algebra.total(value_of(algebra, monomial) for monomial in monomials))

    def _pools(self) -> Rows:
        self.plain.algebra.pools = terms = list(map(self._sum, self.plain.pools.values()))
        return list(zip(self.plain.pools, terms, strict=True))

    def _with_pools_placed(self, rate: Term, end: int) -> Term:
        first = end - len(self.plain.pools)
        return rate._replace(partials={first - 1 - at if at < 0 else at: node for at, node in rate.partials.items()})

    def _rates(self) -> Rows:
        return [(f"rate {number}", self._sum(rate)) for number, rate in enumerate(self.network.rates, 1)]

    def _signals(self) -> Rows:
        rows = [(name, self.observing.algebra.term(self.observing.value(each))) for name, each in self.signals.items()]
        return rows + [(f"rounding of {name}", term.bound) for name, term in rows]

    def _response(self) -> Rows:
        if (response := self.mechanism.response) is None:
            return []
        parts = {"centre": response.centre, "width": response.width, "period": response.period or response.backsweep}
        return [(what, self.plain.algebra.term(self.plain.value(each or _ZERO))) for what, each in parts.items()]

    def _exact_solution(self) -> dict[str, Rows]:
        if self.network.pools:
            return {}
        if self.mechanism.response:  # which convolves a first-order scheme by its matrix
            return self._first_order() or self._closed_form()
        return self._closed_form() or self._first_order()

    def _closed_form(self) -> dict[str, Rows]:
        algebra = self.plain.algebra
        if (solution := closed_form(self.network, algebra)) is None:
            return {}
        return {"closed_form": list(zip(self.names.states, map(algebra.term, solution), strict=True))}

    def _first_order(self) -> dict[str, Rows]:
        network = self.network
        algebra = self.plain.algebra
        rates = range(len(network.rates))
        if network.size > _MOST_SPECIES_FOR_EXPONENTIAL or not network.is_linear(rates):
            return {}
        rows = []
        for rate in rates:
            for species, constant in network.linear_terms(algebra, rate).items():
                self.linear.append((rate, species))
                rows.append((f"first-order constant of rate {rate + 1}", algebra.term(constant)))
        return {"first_order": rows}

    def _under_a_singularity(self) -> set[int]:
        """The states in a logarithm, a root or a denominator that vanishes with them. Their traces matter."""
        vanishing = _vanishing(self.observing.algebra.moving.graph, len(self.names.states))
        operands: list[Value] = [each for each in self.observing.singular if each.term.value in vanishing]
        return {state for each in operands for state in self.observing.states_in(each)}


def _vanishing(graph: Graph, states: int) -> set[Node]:
    """The nodes that are zero where the states are."""
    found: set[Node] = set()
    for node, (operation, *operands) in enumerate(graph.nodes):
        if operation == "argument":
            vanishes = 1 <= operands[0] <= states
        elif operation == "*":
            vanishes = not found.isdisjoint(operands)
        elif operation in ("/", "power"):
            vanishes = operands[0] in found
        else:
            vanishes = operation in ("+", "-", "neg", "abs") and found.issuperset(operands)
        if vanishes:
            found.add(node)
    return found


def _is_singular(recording: tape.Recording) -> bool:
    divides = tape.OVER in recording["operations"][:: tape.WORDS]
    return divides or not {"log", "power"}.isdisjoint(recording["functions"])
