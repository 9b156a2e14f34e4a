"""A mechanism's formulas as sympy expressions. Long named formulas are `kinsym.symbolic.intermediates`.

The states y solve dy/dt = N r(t, y), with the stoichiometry N. A rate r is the user's own law, or by mass action a
constant times each concentration to its order.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable

import sympy as sp

from kinsym.base.errors import MechanismError
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time
from kinsym.language.mechanism import Mechanism, Reaction, initial_name
from kinsym.symbolic import functions
from kinsym.symbolic.intermediates import Intermediates, calls_in, depends_on, symbols_in
from kinsym.symbolic.mixtures import WithTotals

TIME = sp.Symbol("t")
_BEGUN = sp.Dummy("begun")  # a factor of each d[X]/dt: 1 from the start of the reaction on, and 0 before
GAS_CONSTANT = sp.Float("8.31446261815324", 17)
BOLTZMANN_OVER_PLANCK = sp.Float(1.380649e-23 / 6.62607015e-34, 17)
_LARGEST_INTEGER = 1e6  # a larger whole number is a measured value, and reads better as a float

_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "+": sp.Add,
    "*": sp.Mul,
    "/": lambda a, b: a / b,
    "neg": lambda a: -a,
    "log10": lambda a: sp.log(a) / sp.log(10),
    "abs": functions.magnitude,
    "step": functions.step,
    "floor": functions.floor,
    "ceil": lambda a: -functions.floor(-a),
    "factorial": functions.factorial,
    "max": lambda *values: functools.reduce(functions.larger, values),
    "min": lambda *values: functools.reduce(functions.smaller, values),
    "arrhenius": lambda k, energy, T, reference: k * sp.exp(-energy / GAS_CONSTANT * (1 / T - 1 / reference)),
    "eyring": lambda dH, dS, T: BOLTZMANN_OVER_PLANCK * T * sp.exp((dS - dH / T) / GAS_CONSTANT),
    **{name: getattr(sp, name) for name in ("exp", "log", "erf", "sin", "cos", "tan")},
    **{name: getattr(functions, name) for name in ("sinh", "cosh", "tanh")},
    **{name: getattr(sp, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
}


def symbol_for(name: str) -> sp.Symbol:
    """A user's name. Even a quoted "t", or an SBML id t, is not time."""
    return sp.Symbol(name, finite=True) if name == TIME.name else sp.Symbol(name)


def number(value: float) -> sp.Expr:
    return sp.Integer(int(value)) if float(value).is_integer() and abs(value) < _LARGEST_INTEGER else sp.Float(value)


def _signs_of_least(factors: list[sp.Expr]) -> list[sp.Expr]:
    """Further factors, which are 1 until two reactants have run out. Their product would then be positive again."""
    left = [each.args[0] / each.args[2] for each in factors if isinstance(each, functions.reactant)]
    least = itertools.accumulate(left, functions.smaller)
    return [functions.reactant(functions.larger(*pair), 0, 1) for pair in zip(least, left[1:], strict=False)]


class Equations:
    """d states/dt = N rates, where `changes` holds the columns of N. A written-out rate equation is one more rate."""

    def __init__(self, mechanism: Mechanism, writes_out: bool = False) -> None:
        """If it `writes_out`, there are no intermediates."""
        self.mechanism = mechanism
        self.intermediates = Intermediates(writes_out)
        self.states = {name: symbol_for(name) for name in mechanism.species if name not in mechanism.assigned}
        self.state_symbols = set(self.states.values())
        self._variables = {TIME, *self.state_symbols}
        self.traces: dict[sp.Symbol, sp.Symbol] = {}  # reactant -> the concentration below which it has run out
        self.mixtures = mechanism.mixtures if isinstance(mechanism, WithTotals) else ()
        self._named: dict[Formula, sp.Expr] = {}
        self._steps: list[Reaction | Formula] = [*mechanism.reactions, *mechanism.equations.values()]
        self._rates: dict[int, sp.Expr] = {}
        self._awaited: list[str] = []  # the species whose d/dt is being written out
        self._has_rates_of_change = False
        columns = [mechanism.changes(reaction) for reaction in mechanism.reactions]
        columns += [{name: 1.0} for name in mechanism.equations]
        self.changes = [{self.states[name]: number(count) for name, count in column.items()} for column in columns]
        self.begin = self._translate(mechanism.begin or Number(0.0))
        self.rates = [self._rate(r) for r in range(len(self._steps))]
        self.initial = {state: self.translate(Name(initial_name(name))) for name, state in self.states.items()}

    def varies(self, expression: sp.Expr) -> bool:
        return depends_on(expression, self._variables)

    def right_hand_sides(self) -> dict[sp.Symbol, sp.Expr]:
        terms: dict[sp.Symbol, list[sp.Expr]] = {state: [] for state in self.states.values()}
        for rate, column in zip(self.rates, self.changes, strict=True):
            for state, count in column.items():
                terms[state].append(count * rate)
        return {state: sp.Add(*parts) for state, parts in terms.items()}

    def translate(self, formula: Formula) -> sp.Expr:
        expression = self._translate(formula)
        if not self._has_rates_of_change:
            return expression
        # A response spreads the start over the times before it.
        return self._with_begun(expression, sp.S.One if self.mechanism.response else functions.step(TIME - self.begin))

    def _with_begun(self, expression: sp.Expr, begun: sp.Expr) -> sp.Expr:
        return self.intermediates.substituted(expression, {_BEGUN: begun}) if self._has_rates_of_change else expression

    def _translate(self, formula: Formula) -> sp.Expr:
        match formula:
            case Number(value):
                return number(value)
            case Time() | Call("wavelength"):  # a response has no time, and takes the wavelength in its place
                return TIME
            case Concentration(name) if name in self.states:
                return self.states[name]
            case Concentration(name):
                return self._named_formula(formula, name, self.mechanism.assigned[name])
            case Name(name):
                definition = self.mechanism.quantities[name].formula
                return symbol_for(name) if definition is None else self._named_formula(formula, name, definition)
            case Call("^", (base, exponent)):
                return self._power(self._translate(base), self._translate(exponent))
            case Call("d/dt", (Concentration(name),)):
                return self._rate_of_change(name)
            case Call("equilibrated", arguments):
                mixture, species, *given = map(self._translate, arguments)
                return functions.equilibrated(mixture, species, -1, -1, *given)
            case Call("sqrt", (base,)):
                return self._power(self._translate(base), sp.S.Half)
        return _FUNCTIONS[formula.function](*map(self._translate, formula.arguments))

    def _named_formula(self, leaf: Formula, name: str, definition: Formula) -> sp.Expr:
        if leaf not in self._named:
            self._named[leaf] = self.intermediates.shortened(self._translate(definition), name)
        return self._named[leaf]

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if exponent.is_Integer and not base.is_number:
            return base**exponent
        # Rounding takes a concentration that has run out just below zero, where it has no fractional power.
        return functions.power(base, exponent, int(depends_on(base, self.state_symbols)))

    def _rate(self, r: int) -> sp.Expr:
        if r not in self._rates:
            step = self._steps[r]
            rate = self._law(step) if isinstance(step, Reaction) else self._translate(step)
            self._rates[r] = self._with_begun(rate, sp.S.One)
        return self._rates[r]

    def _law(self, reaction: Reaction) -> sp.Expr:
        if reaction.rate is not None:
            return self._translate(reaction.rate)
        assert reaction.constant is not None
        factors = [self._translate(reaction.constant)]
        for name, formula in reaction.orders.items():
            concentration = self._translate(Concentration(name))
            order = self._translate(formula)
            may_run_out = name in reaction.reactants and not (order.is_Integer and order > 0)
            if may_run_out and name in self.states:
                factors.append(functions.reactant(concentration, order, self._trace(concentration)))
            elif may_run_out and (moieties := self._moieties_of(name)):
                factors.append(self._equilibrated_reactant(concentration, order, moieties))
            else:
                factors.append(self._power(concentration, order))
        return sp.Mul(*factors, *_signs_of_least(factors))

    def _equilibrated_reactant(self, c: sp.Expr, order: sp.Expr, moieties: list[tuple[sp.Expr, sp.Symbol]]) -> sp.Expr:
        """As `functions.reactant`. The free form may be a trace while plenty is left, so it stops with the moieties."""
        # The least decides: a product would go on where two had passed below zero.
        least = functools.reduce(functions.smaller, [amount / self._trace(total) for amount, total in moieties])
        totals = [total for amount, total in moieties if amount == total]
        lifted = {total: functions.power(total**2 + self._trace(total) ** 2, sp.S.Half, 0) for total in totals}
        c = self.intermediates.substituted(c, lifted)
        size = c if len(totals) == len(moieties) else functions.magnitude(c)
        return self._power(size, order) * functions.reactant(least, 0, 1)

    def _moieties_of(self, species: str) -> list[tuple[sp.Expr, sp.Symbol]]:
        """The sums that an equilibrated species runs out with, each with a total of about its size."""
        found = []
        for mixture in (each for each in self.mixtures if species in each.species):
            j = mixture.species.index(species)
            totals = {law: self.states[name] for law, name in zip(mixture.sums, mixture.totals, strict=True) if law[j]}
            for moiety in (each for each in mixture.moieties if each[j]):
                members = zip(moiety, map(Concentration, mixture.species), strict=True)
                amount = totals.get(moiety, sp.Add(*(a * self._translate(each) for a, each in members if a)))
                found.append((amount, totals.get(moiety, next(iter(totals.values())))))
        return found

    def _trace(self, state: sp.Symbol) -> sp.Symbol:
        return self.traces.setdefault(state, sp.Dummy(f"trace {state.name}"))

    def _rate_of_change(self, species: str) -> sp.Expr:
        """By the chain rule, through time and the states."""
        mechanism = self.mechanism
        if species in self._awaited:
            raise MechanismError(
                f"{mechanism.source}: d[{species}]/dt depends on itself. Solve for it, and write the result instead."
            )
        self._awaited.append(species)
        concentration = self._with_begun(self._translate(Concentration(species)), sp.S.One)
        self._require_derivatives(concentration, species)
        terms = [self.intermediates.derivative(concentration, TIME)]
        for state in sp.ordered(symbols_in(concentration) & self.state_symbols):
            flows = [column[state] * self._rate(r) for r, column in enumerate(self.changes) if state in column]
            terms.append(self.intermediates.derivative(concentration, state) * sp.Add(*flows))
        self._awaited.pop()
        self._has_rates_of_change = True
        return _BEGUN * sp.Add(*terms)

    def _require_derivatives(self, concentration: sp.Expr, species: str) -> None:
        """The sensitivities of a rate of change take two."""
        for node in calls_in(concentration, functions.equilibrated, functions.reactant, functions.factorial):
            if self.varies(node) and (not isinstance(node, functions.equilibrated) or node.by):
                cause = "a factorial" if isinstance(node, functions.factorial) else "another rate of change"
                raise MechanismError(
                    f"{self.mechanism.source}: d[{species}]/dt cannot be taken, since the formula of [{species}] "
                    f"holds {cause}. Write its derivative as a formula instead."
                )
