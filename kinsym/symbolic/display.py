"""A mechanism's mathematics for people: plain sympy, in the user's names and in the order of the species."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import sympy as sp

from kinsym.base.errors import MechanismError
from kinsym.language.formula import Call, Concentration, Formula, Name, Time, walk
from kinsym.language.formula.algebra import ZERO, subtract
from kinsym.language.mechanism import Mechanism, Quantity, mixed_species, with_formulas
from kinsym.language.statements import Flow
from kinsym.symbolic.closed_forms import closed_form
from kinsym.symbolic.equations import TIME, Equations, symbol_for
from kinsym.symbolic.functions import textbook
from kinsym.symbolic.mixtures import mixtures_of

_MOST_OPERATIONS_TO_FACTOR = 40  # sympy is slow to factor a longer formula


class Mathematics:
    def __init__(self, mechanism: Mechanism) -> None:
        self.mechanism = mechanism
        self.equations = Equations(_as_read(mechanism), writes_out=True)
        self.species = [symbol_for(name) for name in mechanism.species]
        self.parameters = [symbol_for(name) for name in mechanism.parameters]
        self._concentrations = [self.read(Concentration(name)) for name in mechanism.species]

    def read(self, formula: Formula) -> sp.Expr:
        """With named formulas written out, but not a value that changes in the run, nor d[X]/dt."""
        return self.with_derivatives(textbook(self.equations.translate(_with_named_rates(formula))))

    def with_derivatives(self, expression: sp.Expr) -> sp.Expr:
        return expression.xreplace(self._named_rates) if self._named_rates else expression

    @cached_property
    def _named_rates(self) -> dict[sp.Symbol, sp.Expr]:
        named = [each for each in self.mechanism.species if _rate_name(each) in self.equations.mechanism.quantities]
        return {symbol_for(_rate_name(name)): sp.Derivative(symbol_for(name), TIME) for name in named}

    @cached_property
    def starts(self) -> dict[sp.Symbol, sp.Expr]:
        """Of the states, and of the values that flows and events change."""
        mechanism = self.mechanism
        as_written = Equations(mechanism, writes_out=True) if mechanism.changing else self.equations
        values = [name for name in mechanism.changing if name not in mechanism.logged]
        return as_written.initial | {symbol_for(name): as_written.translate(Name(name)) for name in values}

    @cached_property
    def orders(self) -> list[list[sp.Expr]]:
        """Species x reactions. NaN where a rate law has no single order in a species."""
        orders: list[list[sp.Expr]] = [[] for _ in self.species]
        for reaction, rate in zip(self.mechanism.reactions, self.equations.rates, strict=False):
            for species, row in zip(self.species, orders, strict=True):
                if reaction.rate is not None:
                    row.append(_order_in(textbook(rate), species))
                elif species.name in reaction.orders:
                    row.append(textbook(self.equations.translate(reaction.orders[species.name])))
                else:
                    row.append(sp.S.Zero)
        return orders

    @cached_property
    def sides(self) -> dict[sp.Symbol, sp.Expr]:
        """What reactions, equations and flows do to each state and to the volume. Equilibria then shift on top."""
        sides = {state: textbook(side) for state, side in self.equations.right_hand_sides().items()}
        vessel = self.mechanism.vessel
        if vessel and vessel.flows:
            volume = symbol_for(vessel.volume)
            flows = [(flow, self._flow_rate(flow)) for flow in vessel.flows]
            for name in mixed_species(self.mechanism):
                state = symbol_for(name)
                feeds = [(rate, self.read(flow.carries.get(name, ZERO))) for flow, rate in flows if not flow.drains]
                sides[state] += sp.Add(*(rate * (carried - state) / volume for rate, carried in feeds))
            sides[volume] = sp.Add(*(-rate if flow.drains else rate for flow, rate in flows))
        return {state: self.with_derivatives(side) for state, side in sides.items()}

    def _flow_rate(self, flow: Flow) -> sp.Expr:
        def passed(time: Formula) -> sp.Expr:
            return self.read(Call("step", (subtract(Time(), time),)))

        from_the_start = flow.start == ZERO and self.mechanism.begin is None
        running = (sp.S.One if from_the_start else passed(flow.start)) - (passed(flow.end) if flow.end else 0)
        return self.read(flow.rate) * running

    @cached_property
    def totals(self) -> list[sp.Expr]:
        """The sums that equilibria leave unchanged."""
        return [
            sp.Add(*(count * symbol_for(name) for name, count in zip(mixture.species, law, strict=True)))
            for mixture in mixtures_of(self.mechanism)
            for law in mixture.laws
        ]

    @cached_property
    def rate_equations(self) -> dict[sp.Expr, sp.Expr]:
        """The rate of change of whatever has one in closed form: each species or total, and the volume."""
        if not self.mechanism.equilibria:
            found = dict(zip(self.species, self.odes, strict=True))
            return found | {each: self._written_out(side) for each, side in self.sides.items() if each not in found}
        equilibrated = {symbol_for(name) for each in self.mechanism.equilibria for name in self.mechanism.shifts(each)}
        found = {total: total.xreplace(self.sides) for total in self.totals}
        return found | {state: side for state, side in self.sides.items() if state not in equilibrated}

    @cached_property
    def odes(self) -> sp.ImmutableMatrix:
        """d species/dt, between events. For a species given by a formula, the formula's total derivative."""
        if self.mechanism.equilibria:
            raise MechanismError(
                f"{self.mechanism.source}: species in an equilibrium have no rate equations of their own, and so no "
                "Jacobian in closed form. describe('equations') gives those of their totals."
            )
        rows = [self._written_out(self._rate_of(each)) for each in self._concentrations]
        return sp.ImmutableMatrix(len(rows), 1, rows)

    def _rate_of(self, concentration: sp.Expr) -> sp.Expr:
        if concentration in self.sides:
            return self.sides[concentration]
        logged = {each: sp.Derivative(each, TIME) for each in map(symbol_for, self.mechanism.logged)}
        through = (_derivative(concentration, each) * rate for each, rate in (self.sides | logged).items())
        return _derivative(concentration, TIME) + sum(through)

    def _written_out(self, side: sp.Expr) -> sp.Expr:
        """With each d[X]/dt in it replaced by what it is. None is circular."""
        inner = [each for each in self._named_rates.values() if side.has(each)]
        rates = (self._rate_of(self._concentrations[self.species.index(each.expr)]) for each in inner)
        return side.xreplace(dict(zip(inner, map(self._written_out, rates), strict=True))) if inner else side

    @cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        entries = []
        for side in self.odes:
            present = side.free_symbols
            entries += [_derivative(side, species) if species in present else sp.S.Zero for species in self.species]
        return sp.ImmutableMatrix(len(self.species), len(self.species), entries)

    @cached_property
    def observables(self) -> dict[str, sp.Expr]:
        return {name: self.read(Name(name)) for name in self.mechanism.observables}

    def sensitivity_equations(self, parameter: str) -> list[tuple[sp.Symbol, sp.Expr, sp.Expr]]:
        """For each of `starts`: the symbol of its sensitivity, that symbol's rate of change, and its initial value."""
        by = symbol_for(parameter)
        unknowns = {state: sp.Symbol(f"s({state.name}, {parameter})") for state in self.starts}
        rows = []
        for state, start in self.starts.items():
            side = self.rate_equations.get(state, sp.S.Zero)
            through = sum(_derivative(side, other) * unknowns[other] for other in side.free_symbols & unknowns.keys())
            # Where the value itself changes, the parameter is only its start.
            direct = sp.S.Zero if by in unknowns else _derivative(side, by)
            rows.append((unknowns[state], through + direct, _derivative(textbook(start), by)))
        return rows

    @cached_property
    def conservation_laws(self) -> list[sp.Expr]:
        """Sums of concentrations that no reaction, equilibrium or feed changes: a basis of a left null space."""
        from sympy.polys.matrices import DomainMatrix

        # Eliminating the last species first leaves laws with the signs of a mass balance more often than not.
        states = list(self.equations.states.values())[::-1]
        mechanism = self.mechanism
        by_name = [mechanism.shifts(each) for each in mechanism.equilibria]
        if mechanism.vessel and not all(flow.drains for flow in mechanism.vessel.flows):
            by_name += [{name: 1.0} for name in mixed_species(mechanism)]
        columns = [*self.equations.changes, *({symbol_for(name): n for name, n in each.items()} for each in by_name)]
        rows = [[sp.Rational(str(column.get(state, 0))) for state in states] for column in columns]
        if not states or not rows:
            return states[::-1]
        basis = DomainMatrix.from_Matrix(sp.Matrix(rows)).to_field().nullspace(divide_last=True).to_Matrix()
        return [(basis[law, :] * sp.Matrix(states))[0].as_content_primitive()[1] for law in range(basis.rows)][::-1]

    @property
    def _rates_use_rates(self) -> bool:
        return any(each.has(sp.Derivative) for each in (*self.sides.values(), *self._concentrations))

    @cached_property
    def closed_form(self) -> sp.ImmutableMatrix | None:
        """The concentrations from the start of the reaction on. None if anything but reactions acts on them."""
        mechanism = self.mechanism
        has_flows = mechanism.vessel and mechanism.vessel.flows
        is_driven = mechanism.doses or mechanism.events or mechanism.settling or mechanism.logged or has_flows
        if is_driven or mechanism.equilibria or mechanism.response or self._rates_use_rates or not self.species:
            return None
        quantities = self.mechanism.quantities.values()
        absent = {symbol_for(each.name): sp.S.Zero for each in quantities if each.value == 0 and not each.declared}
        start = {state: value.xreplace(absent) for state, value in self.equations.initial.items()}
        solution = closed_form(self.equations, start, TIME - self.equations.begin, to_read=True)
        if solution is None:
            return None
        readable = {state: _tidied(textbook(formula)) for state, formula in solution.items()}
        return sp.ImmutableMatrix([each.xreplace(readable) for each in self._concentrations])


def _rate_name(species: str) -> str:
    return f"\nd[{species}]/dt"


def _with_named_rates(formula: Formula) -> Formula:
    match formula:
        case Call("d/dt", (Concentration(species),)):
            return Name(_rate_name(species))
        case Call(function, arguments):
            return Call(function, tuple(map(_with_named_rates, arguments)))
    return formula


def _as_read(mechanism: Mechanism) -> Mechanism:
    """With a plain name for each d[X]/dt, and for each changing value, whose formula gives only its start."""
    named = with_formulas(mechanism, _with_named_rates)
    used = {node.name for formula in named.formulas() for node in walk(formula) if isinstance(node, Name)}
    plain = [*mechanism.changing, *(used - named.quantities.keys())]
    return replace(named, quantities=named.quantities | {name: Quantity(name) for name in plain})


def _tidied(formula: sp.Expr) -> sp.Expr:
    """Over one denominator, if that is shorter. Only short formulas in low powers are tried, so that it is quick."""
    decays = {each: sp.Dummy() for each in formula.atoms(sp.exp)}
    plain = formula.xreplace(decays)
    high_powers = any(each.exp not in (-1, 2) for each in plain.atoms(sp.Pow))
    if sp.count_ops(plain) > _MOST_OPERATIONS_TO_FACTOR or plain.has(sp.Float) or high_powers:
        return formula
    return min(sp.factor(plain), plain, key=sp.count_ops).xreplace({dummy: each for each, dummy in decays.items()})


def _derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    if not expression.has(sp.Abs):
        return expression.diff(symbol)
    real = {each: sp.Dummy(real=True) for each in expression.free_symbols | {symbol}}
    return expression.xreplace(real).diff(real[symbol]).xreplace({dummy: each for each, dummy in real.items()})


def _order_in(rate: sp.Expr, species: sp.Symbol) -> sp.Expr:
    dependent = rate.as_independent(species, as_Add=False)[1]
    if not dependent.has(species):
        return sp.S.Zero
    base, exponent = dependent.as_base_exp()
    return exponent if base == species and not exponent.has(species) else sp.nan
