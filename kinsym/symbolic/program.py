"""Everything that the solvers evaluate, as small functions of time, the states and some coefficients.

Each rate is differentiated once, by what it holds, as `kinsym.codegen.lowering` puts it on a tape. The solvers assemble
the Jacobian and the sensitivity equations from these partials and the stoichiometry, so that nothing here depends on
which values are fitted.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from kinsym.language.formula import Call, Concentration, Name, Number, walk
from kinsym.language.formula.conditions import as_steps
from kinsym.language.mechanism import Mechanism, deviation_name
from kinsym.language.statements import Event
from kinsym.symbolic import functions
from kinsym.symbolic.closed_forms import changing_species, closed_form, is_steady, linear_terms
from kinsym.symbolic.equations import TIME, Equations, symbol_for
from kinsym.symbolic.guard_kinds import ANGLE, ARGUMENT, THRESHOLD
from kinsym.symbolic.guards import guards_of, thresholds_of
from kinsym.symbolic.intermediates import Intermediate, calls_in, depends_on, symbols_in
from kinsym.symbolic.overshoot import continued
from kinsym.symbolic.pools import pools_of

_MOST_SPECIES_FOR_EXPONENTIAL = 100  # its cost is cubic, and the sparse integrator's is not


@dataclass
class Function:
    arguments: list[sp.Symbol]
    outputs: list[tuple[str, sp.Expr]]  # each with what it is, in the user's words
    fixed: set[sp.Symbol]  # the arguments that no partial is by
    exact: set[sp.Symbol] | None = None  # if the outputs' rounding is to be bounded: the arguments that have none


class Program:
    """`constants` is a function of the inputs. All others take the same arguments: time, states, then the slots.

    The slots are the switches' positions, the traces, and the outputs of `constants`, which are the initial values, the
    start of the reaction, each dose's time and amount, the derived quantities, and what the other functions need.
    The values of `signals` are followed by a bound on the rounding of each. `conditions` is 1 for each event whose
    condition holds. `effects` has, for each event, its time, its delay, its priority, and its new values.
    The values of `pools` follow the slots, as further arguments that the partials of `rates` may be by.
    """

    def __init__(self, mechanism: Mechanism) -> None:
        self.equations = equations = Equations(mechanism)
        self.inputs = [name for name, quantity in mechanism.quantities.items() if quantity.formula is None]
        named = {name: Name(name) for name, quantity in mechanism.quantities.items() if quantity.formula is not None}
        formulas = {name: equations.translate(Concentration(name)) for name in mechanism.assigned}
        formulas |= {name: equations.translate(formula) for name, formula in named.items()}
        shown = {*mechanism.assigned, *mechanism.observables}
        self.signals = {name: each for name, each in formulas.items() if name in shown or equations.varies(each)}
        self.derived = {name: each for name, each in formulas.items() if name not in self.signals}
        self.signals |= {deviation_name(y): equations.translate(law.deviation) for y, law in mechanism.noise.items()}
        self.switches: dict[sp.Expr, sp.Symbol] = {}  # a step() or floor() -> its present value
        self.strict: set[sp.Symbol] = set()  # the switches that are 1 where their comparison fails
        self.linear: list[tuple[int, sp.Expr]] = []  # for each first-order constant, its rate and its species
        self._coefficients: dict[sp.Expr, sp.Symbol] = {}
        self.reacting = changing_species(equations)  # the other states stay as they are between events
        self._changing = {TIME, *equations.state_symbols, *equations.traces.values()}
        self._without_corners = equations.intermediates.rewriter(self._by_pieces)
        self._without_jumps = equations.intermediates.rewriter(self._switch)
        self._hoist_within = equations.intermediates.through(self._hoist)

        rates = [(f"rate {r + 1}", self._with_switches(rate)) for r, rate in enumerate(equations.rates)]
        positions = set(self.switches.values())
        self.guards = guards_of(
            [rate for _, rate in rates], TIME, equations.state_symbols, positions, equations.mixtures
        )
        self.conditions = [self._condition(event) for event in mechanism.events]
        self.guards = self._guards_of_switches() | self._guards_of_conditions() | self.guards
        outputs = {
            "rates": [(what, continued(rate, self.switches, TIME, equations.intermediates)) for what, rate in rates],
            "guards": [("a part of a rate", each) for each in self.guards],
            "signals": list(self.signals.items()),
            "switches": [(position.name, jump.args[0]) for jump, position in self.switches.items()],
            "response": self._response(),
            "conditions": [(f"whether event {e} is called for", each) for e, each in enumerate(self.conditions, 1)],
            "effects": [row for event in mechanism.events for row in self._effects(event)],
            **self._exact_solution(),
        }
        outputs = {name: [(what, self._hoist(each)) for what, each in rows] for name, rows in outputs.items() if rows}
        constants = self._leading_constants()
        slots = [*self.switches.values(), *equations.traces.values(), *(sp.Dummy(what) for what, _ in constants)]
        arguments = [TIME, *equations.states.values(), *slots, *self._coefficients.values()]
        constants += [(symbol.name, each) for each, symbol in self._coefficients.items()]
        self.functions = {"constants": Function(list(map(symbol_for, self.inputs)), constants, set())}
        fixed = {*self.switches.values(), *equations.traces.values()}
        for name, rows in outputs.items():
            timed = name in ("switches", "guards", "effects")
            self.functions[name] = Function(arguments, rows, fixed if timed else fixed | {TIME})
        if pools := pools_of([rate for _, rate in outputs.get("rates", [])], equations.state_symbols):
            self.functions["rates"].arguments = [*arguments, *pools]
            self.functions["pools"] = Function(
                arguments, [(each.name, each.definition) for each in pools], fixed | {TIME}
            )
        if signals := self.functions.get("signals"):
            plain = (symbol for each, symbol in self._coefficients.items() if _is_input(each))
            signals.exact = {TIME, *plain}

    def _leading_constants(self) -> list[tuple[str, sp.Expr]]:
        equations = self.equations
        constants = [(f"[{state.name}]0", value) for state, value in equations.initial.items()]
        constants.append(("the time at which the reaction begins", equations.begin))
        for dose in equations.mechanism.doses:
            constants.append((f"the time of the dose of {dose.species}", equations.translate(dose.time)))
            constants.append((f"the dose of {dose.species}", equations.translate(dose.amount)))
        return constants + list(self.derived.items())

    def _response(self) -> list[tuple[str, sp.Expr]]:
        """Its centre, width and time of repetition, as functions of the wavelength. What it lacks is 0."""
        if (response := self.equations.mechanism.response) is None:
            return []
        parts = {"centre": response.centre, "width": response.width, "period": response.period or response.backsweep}
        return [(what, self.equations.translate(each or Number(0.0))) for what, each in parts.items()]

    def _condition(self, event: Event) -> sp.Expr:
        """Each comparison is a switch, so the integrator stops wherever the condition may turn."""
        if event.condition is None:
            return sp.S.Zero
        for node in walk(event.condition):
            if isinstance(node, Call) and node.function in ("<", ">"):  # this is 1 - step()
                self.strict |= symbols_in(self._with_switches(self.equations.translate(as_steps(node))))
        return self._with_switches(self.equations.translate(as_steps(event.condition)))

    def switches_behind(self, expression: sp.Expr) -> dict[sp.Expr, sp.Symbol]:
        """Those that it holds, and those that their arguments hold."""
        symbols = symbols_in(expression)
        for jump, position in reversed(self.switches.items()):
            if position in symbols:
                symbols |= symbols_in(jump)
        return {jump: position for jump, position in self.switches.items() if position in symbols}

    def _guards_of_switches(self) -> dict[sp.Expr, int]:
        """Of those that time could throw and throw back within one step."""
        derivative = self.equations.intermediates.derivative
        return {
            threshold: THRESHOLD
            for jump, position in self.switches.items()
            if depends_on(derivative(jump.args[0], TIME), {TIME})
            for threshold in thresholds_of(jump, position)
        }

    def _guards_of_conditions(self) -> dict[sp.Expr, int]:
        """Against passing over a wave or a pulse. A pole in a condition is no reason to stop."""
        levels = [jump.args[0] for condition in self.conditions for jump in self.switches_behind(condition)]
        guards = guards_of(levels, TIME, self.equations.state_symbols, set(self.switches.values()))
        return {guard: kind for guard, kind in guards.items() if kind in (ANGLE, ARGUMENT)}

    def _effects(self, event: Event) -> list[tuple[str, sp.Expr]]:
        zero = Number(0.0)
        rows = [
            ("an event's time", event.time or zero),
            ("its delay", event.delay or zero),
            ("its priority", event.priority or zero),
            *((f"the new [{setting.name.lstrip()}]", setting.value) for setting in event.settings),
        ]
        return [(what, self.equations.translate(formula)) for what, formula in rows]

    def _exact_solution(self) -> dict[str, list[tuple[str, sp.Expr]]]:
        if any(event.condition for event in self.equations.mechanism.events):
            return {}
        if self.equations.mechanism.response:  # which convolves a first-order scheme by its matrix
            return self._first_order() or self._closed_form()
        return self._closed_form() or self._first_order()

    def _closed_form(self) -> dict[str, list[tuple[str, sp.Expr]]]:
        equations = self.equations
        solution = closed_form(equations, {state: state for state in equations.states.values()}, TIME, to_read=False)
        return {} if solution is None else {"closed_form": [(state.name, each) for state, each in solution.items()]}

    def _first_order(self) -> dict[str, list[tuple[str, sp.Expr]]]:
        equations = self.equations
        if len(equations.states) > _MOST_SPECIES_FOR_EXPONENTIAL or not is_steady(equations):
            return {}
        rows = []
        for r, rate in enumerate(equations.rates):
            terms = linear_terms(rate, self.reacting, equations.intermediates)
            if terms is None:
                self.linear = []
                return {}
            self.linear += [(r, species) for species in terms]
            rows += [(f"first-order constant of rate {r + 1}", constant) for constant in terms.values()]
        return {"first_order": rows}

    def _with_switches(self, rate: sp.Expr) -> sp.Expr:
        """A step() or floor() keeps its value through a step of the integrator, which stops where that must change."""
        return self._without_jumps(self._without_corners(rate))

    def _switch(self, jump: sp.Expr) -> sp.Expr:
        if not (isinstance(jump, functions.step | functions.floor) and depends_on(jump, self._changing)):
            return jump
        kind = Switch if isinstance(jump, functions.step) else sp.Dummy
        position = self.switches.setdefault(jump, kind(f"switch {len(self.switches) + 1}"))
        self._changing.add(position)
        for square in calls_in(jump, sp.Pow):  # a narrow window has its middle where this is zero
            if self._is_in_time_alone(square.base):
                self._switch(functions.step(square.base))
        return position

    def _by_pieces(self, node: sp.Expr) -> sp.Expr:
        """A corner in time alone. As a switch it is found, however narrow the pulse that it shapes."""
        is_corner = isinstance(node, functions.magnitude | functions.larger | functions.smaller)
        if not (is_corner and self._is_in_time_alone(node)):
            return node
        return sp.Add(*(each * slope for each, slope in zip(node.args, node.derivatives(*node.args), strict=True)))

    def _is_in_time_alone(self, node: sp.Expr) -> bool:
        return depends_on(node, {TIME}) and not depends_on(node, self.reacting)

    def _hoist(self, expression: sp.Expr) -> sp.Expr:
        """Replace whatever is the same throughout a run by a coefficient, which `constants` computes once."""
        if expression.is_number or expression in self._changing:
            return expression
        if not depends_on(expression, self._changing):
            return self._coefficient(expression)
        if isinstance(expression, Intermediate):
            return self._hoist_within(expression)
        parts = expression.args
        if expression.is_Add or expression.is_Mul:
            moving, still = sp.sift(parts, lambda part: depends_on(part, self._changing), binary=True)
            parts = (expression.func(*still), *moving) if still else parts
        return expression.func(*map(self._hoist, parts))

    def _coefficient(self, expression: sp.Expr) -> sp.Expr:
        if expression.is_Mul and expression.could_extract_minus_sign():
            return -self._hoist(-expression)
        if expression not in self._coefficients:
            name = expression.name if expression.is_Symbol else f"coefficient {len(self._coefficients) + 1}"
            self._coefficients[expression] = sp.Dummy(name)
        return self._coefficients[expression]


class Switch(sp.Dummy):
    """1 or 0."""


def _is_input(expression: sp.Expr) -> bool:
    return expression.is_Symbol and not isinstance(expression, Intermediate)
