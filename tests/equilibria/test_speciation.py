"""The species of equilibria and their derivatives, against mpmath and against the conditions that define them."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import kinsym
from kinsym.codegen import speciation
from kinsym.codegen.speciation.tables import tables_of
from kinsym.language.formula import Name, Number
from kinsym.language.mechanism import Mechanism
from kinsym.language.statements import Equilibrium
from kinsym.symbolic.mixtures import mixtures_of

BINDING = "H + G <=> HG : equilibrium K\nK ~ 1\n[H]0 ~ 1\n[G]0 ~ 1"
COMPLEXES = """
A + 2 B <=> AB2 : equilibrium K1
2 A + 3 B <=> A2B3 : equilibrium K2
12 A <=> A12 : equilibrium K3
B <=> 0.5 B2 : equilibrium K4
[A]0 ~ 1
[B]0 ~ 1
"""
EDTA = """
H4Y <=> H+ + H3Y : equilibrium 1e-2
H3Y <=> H+ + H2Y : equilibrium 2.1e-3
H2Y <=> H+ + HY : equilibrium 6.9e-7
HY <=> H+ + Y : equilibrium 5.5e-11
M + Y <=> MY : equilibrium K
0 <=> H+ + OH- : equilibrium 1e-14
K ~ 1e25
[H4Y]0 ~ 0.01
[M]0 ~ 0.01
[OH-]0 ~ 0.01
"""
EXCHANGE = "A + B <=> C + D : equilibrium K\nK ~ 1\n[A]0 ~ 1\n[B]0 ~ 1\n[C]0 ~ 0"
UNUSED = Number(1.0)  # for a constant that is handed to the solver itself


def exact_species(model, values, guess):
    """Mass action and the conservation laws, solved as one system in the logarithms. It has only one solution."""
    mechanism = model._mechanism
    steps = sp.Matrix(
        [
            [sp.Rational(each.products.get(s, 0) - each.reactants.get(s, 0)) for s in model.species]
            for each in mechanism.equilibria
        ]
    )
    constants = [
        values[e.constant.name] if isinstance(e.constant, Name) else e.constant.value for e in mechanism.equilibria
    ]
    laws = mpmath.matrix(sp.Matrix.hstack(*steps.nullspace()).T.evalf(mpmath.mp.dps).tolist())
    steps = mpmath.matrix(steps.tolist())
    totals = laws * mpmath.matrix([values.get(f"[{name}]0", 0) for name in model.species])
    logs = mpmath.matrix([mpmath.log(each) for each in guess])
    for _ in range(30):
        species = logs.apply(mpmath.exp)
        residuals = [*(steps * logs - mpmath.matrix(constants).apply(mpmath.log)), *(laws * species - totals)]
        step = mpmath.lu_solve(mpmath.matrix(steps.tolist() + (laws * mpmath.diag(species)).tolist()), residuals)
        logs -= step
        if mpmath.norm(step) < 1e-70:
            return logs.apply(mpmath.exp)
    raise AssertionError("the guess was far from the solution")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (BINDING, [1e30, 1e-3, 1e-3]),  # exact equivalence: both free forms are 3e-17
        (BINDING, [1e30, 1e-3, 1e-3 * (1 + 1e-12)]),
        (BINDING, [1e-20, 1e6, 1e-15]),
        (BINDING, [1e18, 1e-15, 1e6]),
        (COMPLEXES, [1e8, 1e40, 1e-3, 2.0, 0.5, 0.75]),
        (COMPLEXES, [1e-15, 1e15, 1e60, 1e-9, 1e-4, 1e-9]),
        (EDTA, [1e25, 2**-7, 2**-7, 2**-5]),  # the end point of both titrations at once
        (EDTA, [1e25, 0.01, 0.005, 0.5]),  # the proton total is negative
        (EDTA, [1e8, 1e-15, 1e-2, 1e-15]),
        (EXCHANGE, [1e-30, 1.0, 2.0, 0.5]),
    ],
)
def test_hard_cases_agree_with_mpmath(text, values):
    model = kinsym.parse(text)
    values = dict(zip(model.parameters, values, strict=True))
    run = model.simulate([0], values, sensitivities=True)
    found = run.concentrations[0]
    with mpmath.workdps(200):
        exact = exact_species(model, values, found)
        assert found == pytest.approx([float(each) for each in exact], rel=1e-12, abs=0)
        for k, name in enumerate(model.parameters):
            step = mpmath.mpf(values[name]) * 1e-50
            slopes = (exact_species(model, values | {name: values[name] + step}, exact) - exact) / step
            expected = np.array([float(each) for each in slopes])
            error = np.abs(run.sensitivities[0, :, k] - expected)
            assert (error <= 1e-10 * np.abs(expected) + 1e-13 * found / values[name]).all(), name


def test_a_total_of_zero_gives_zeros_and_the_derivative_from_above():
    run = kinsym.parse(BINDING).simulate([0], {"K": 10, "[H]0": 2, "[G]0": 0}, sensitivities=True)
    assert run.concentrations[0].tolist() == [pytest.approx(2, rel=1e-15), 0, 0]
    by_constant, by_host, by_guest = run.sensitivities[0].T
    assert not by_constant.any()
    assert by_host.tolist() == [pytest.approx(1), 0, 0]
    assert by_guest == pytest.approx([-20 / 21, 1 / 21, 20 / 21], rel=1e-12)


def test_nothing_at_all_is_a_solution():
    run = kinsym.parse(BINDING).simulate([0], {"[H]0": 0, "[G]0": 0}, sensitivities=True)
    assert not run.concentrations.any()
    assert run.sensitivities[0] == pytest.approx(np.array([[0, 1, 0], [0, 0, 1], [0, 0, 0]]))


def test_a_reactant_that_is_missing_from_an_exchange_is_wholly_converted_when_it_comes():
    run = kinsym.parse(EXCHANGE).simulate([0], {"[B]0": 0}, sensitivities=True)
    assert run.concentrations[0].tolist() == [pytest.approx(1), 0, 0, 0]
    assert run.sensitivities[0, :, 2] == pytest.approx([-1, 0, 1, 1])


@pytest.mark.parametrize("scarce", ["AC", "AD", "BC", "BD"])
def test_each_moiety_of_an_exchange_keeps_its_digits(scarce):
    values = {f"[{name}]0": 1e-20 if name in scarce else 0.7 for name in "ABCD"}
    found = dict(zip("ABCD", kinsym.parse(EXCHANGE).simulate([0], values).concentrations[0], strict=True))
    assert sum(found[name] for name in scarce) == pytest.approx(2e-20, rel=1e-13, abs=0)


def test_a_constant_of_zero():
    run = kinsym.parse(BINDING).simulate([0], {"K": 0, "[H]0": 2, "[G]0": 3}, sensitivities=True)
    assert run.concentrations[0].tolist() == [pytest.approx(2), pytest.approx(3), 0]
    assert run.sensitivities[0, :, 0] == pytest.approx([-6, -6, 6])


def test_a_dissociation_constant_of_zero():
    model = kinsym.parse("H + G <=> HG : equilibrium K\nK = 1/Kd\nKd ~ 0\n[H]0 = 1\n[G]0 = 3")
    run = model.simulate([0], sensitivities=True)
    assert run.concentrations[0].tolist() == [0, pytest.approx(2), pytest.approx(1)]
    assert run.sensitivities[0, :, 0] == pytest.approx([0.5, 0.5, -0.5])


def solver_for(equilibria, count):
    mechanism = Mechanism(tuple(f"S{j}" for j in range(count)), {}, equilibria=tuple(equilibria))
    mixture = mixtures_of(mechanism)[0]
    return mixture, speciation.new_scratch([tables_of(mixture)])[1][0]


def solved(solver, totals, constants):
    solver.given[:] = [*totals, *constants]
    assert speciation.SOLVER.entries["solve"](solver.address) == speciation.SOLVED
    return solver.concentrations.copy()


def test_a_step_goes_to_completion_however_many_reactants_it_has():
    _, solver = solver_for([Equilibrium({"S1": 1}, {"S0": 12}, UNUSED)], 2)
    assert solved(solver, [12.0], [0.0]).tolist() == [0, pytest.approx(1, rel=1e-14)]


@pytest.mark.parametrize("constant", [4.0, 0.25])
def test_a_step_that_is_off_leaves_the_constant_of_an_exchange_alone(constant):
    """The exchange has a spare total, so its constant does not stand at its own place among the given values."""
    model = kinsym.parse(EXCHANGE + "\nD <=> 12 E : equilibrium off\noff = 0")
    made = constant**0.5 / (1 + constant**0.5)
    assert model.simulate([0], {"K": constant}).concentrations[0] == pytest.approx([1 - made, 1 - made, made, made, 0])


def test_a_total_passes_smoothly_below_zero():
    mixture, solver = solver_for([Equilibrium({"S0": 1, "S1": 1}, {"S2": 1}, UNUSED)], 3)
    found = solved(solver, np.array(mixture.laws) @ [2.0, -1e-12, 0.0], [10.0])
    assert found[1:] == pytest.approx([-1e-12 / 21, -20e-12 / 21], rel=1e-9, abs=0)


@st.composite
def networks(draw):
    """Complexes of a few components. The first is like the proton: a complex may also give it off."""
    components = draw(st.integers(1, 4))
    recipe = st.dictionaries(st.integers(1, components), st.sampled_from([1, 1, 2, 3, 0.5]), max_size=3)
    equilibria = []
    for k in range(draw(st.integers(1, 8))):
        protons = draw(st.sampled_from([-3, -1, 1, 1, 2]))
        reactants = {f"S{j}": count for j, count in draw(recipe).items()}
        products = {f"S{components + 1 + k}": 1}
        (reactants if protons > 0 else products)["S0"] = abs(protons)
        equilibria.append(Equilibrium(reactants, products, UNUSED))
    return equilibria, components + 1 + len(equilibria)


@settings(max_examples=100)
@given(networks(), st.integers(0, 2**32))
def test_mass_action_and_the_totals_hold_in_any_network(network, seed):
    equilibria, count = network
    mixture, solver = solver_for(equilibria, count)
    steps = np.array([[e.products.get(s, 0) - e.reactants.get(s, 0) for s in mixture.species] for e in equilibria])
    laws = np.array(mixture.laws, float)
    assert not (steps @ laws.T).any()
    assert np.linalg.matrix_rank(laws) + len(steps) == len(mixture.species)
    random = np.random.default_rng(seed)
    for _ in range(5):  # the first from a cold start, the others from a bad one
        start = 10 ** random.uniform(-15, 6, len(mixture.species))
        constants = 10 ** random.uniform(-18, 18, len(steps))
        found = solved(solver, np.array(mixture.sums) @ start, constants)
        assert solver.iterations < 40
        sizes = np.abs(laws) @ (found + start)
        # With spare totals, some law is met only through the others.
        assert (np.abs(laws @ (found - start)) <= 1e-13 * (sizes.max() if mixture.spares else sizes)).all()
        if found.min() > 1e-300:
            assert steps @ np.log(found) == pytest.approx(np.log(constants), abs=1e-11)


def test_a_trace_keeps_its_total_beside_much_of_its_partner():
    model = kinsym.parse("G + H <=> GH : equilibrium 1\nH <=> H2 : equilibrium 3\n[H]0 = 1e6\n[GH]0 = 1e-15")
    found = dict(zip(model.species, model.simulate([0]).concentrations[0], strict=True))
    assert found["G"] + found["GH"] == pytest.approx(1e-15, rel=1e-14, abs=0)


@pytest.mark.parametrize("acid", [1e-1, 1e-7, 0.0, -1e-7, -1.0])
def test_the_ph_of_a_strong_acid_or_base(acid):
    model = kinsym.parse("0 <=> H+ + OH- : equilibrium 1e-14\n[H+]0 = 0\n[OH-]0 = 0\nobserve pH = -log10([H+])")
    run = model.simulate([0], {"[H+]0": max(acid, 0), "[OH-]0": max(-acid, 0)})
    assert run.observables["pH"][0] == pytest.approx(7 - math.asinh(acid / 2e-7) / math.log(10), abs=1e-13)


def test_what_has_no_equilibrium_is_refused(tmp_path):
    model = kinsym.parse(BINDING)
    with pytest.raises(kinsym.SolveError, match=r"the constant of H \+ G <=> HG is -2, so there is no equilibrium"):
        model.simulate([0], {"K": -2})
    with pytest.raises(kinsym.SolveError, match=r"\[G\] would have to be negative"):
        model.simulate([0], {"[G]0": -1e-4})
    with pytest.raises(kinsym.MechanismError, match="this mechanism has equilibria"):
        model.save(tmp_path / "binding.py")
    with pytest.raises(kinsym.SolveError, match=r"\[OH-\] would be infinite"):
        kinsym.parse("0 <=> H+ + OH- : equilibrium 1e-14\nhold H+\n[H+]0 = 0").simulate([0])
