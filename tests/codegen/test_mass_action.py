"""Mechanisms that are read without sympy, against scipy, formulas, and what sympy derives for them."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import kinsym
from kinsym.codegen import mass_action
from kinsym.codegen.compiler import derive
from kinsym.codegen.lifting import lift

TIMES = np.array([0.0, 0.1, 0.7, 2.0, 5.0])
AMOUNTS = "\n[A]0 ~ 1.2\n[B]0 ~ 0.7"
TYPED = {
    "reversible": ("A + B <=> C : k1, k2\nk1 ~ 2\nk2 ~ 0.5\nK = k1/k2", False),
    "pair and chain": ("A <=> B : k1, k2\nC -> D : k1\nk1 ~ 2\nk2 ~ 0.5\n[C]0 = 1", True),
    "equal constants": ("A -> B : k\nB -> C : k\nC -> D : k\nk ~ 0.8", True),
    "leaking pair": ("A <=> B : k1, k2\nB -> C : 0.3\nk1 ~ 2\nk2 ~ 0.5", True),
    "held": ("A + B -> C : k\nC -> D : 0.3\nhold B\nk ~ 2", True),
    "catalyst": ("A + B -> C + B : k\nk ~ 2", True),
    "source and dose": ("0 -> A : s\nA -> B : k\ns ~ 0.2\nk ~ 2\nd ~ 0.4\nat 1: add d to A", True),
    "bimolecular": ("A + B -> 2 P : k\nk ~ 2", True),
    "autocatalysis": ("A + B -> 2 B : k\nk ~ 2", True),
    "third order": ("3 A -> B : k\nk ~ 2", True),
    "termolecular": ("2 A + B -> C : k\nk ~ 2", False),
    "arrhenius": ("A -> B : k\nk = arrhenius(k0, Ea, T, 298)\nk0 ~ 1\nEa ~ 5e4\nT ~ 305", True),
    "eyring": ("A -> B : k\nk = eyring(H, S, T)\nH ~ 7e4\nS ~ -10\nT ~ 300", True),
    "powers": ("A -> B : k\nk = max(a, 0.1)*10^p*sqrt(a)/abs(log(a))\na ~ 3\np ~ -0.2", True),
    "rate law": ("A -> B : rate = k*([A] - [B]/K)\nk ~ 2\nK ~ 3", True),
    "logistic": ("d[A]/dt = r*[A]*(1 - [A]/K)\nd[B]/dt = (r - m)*[B]\nr ~ 2\nK ~ 3\nm ~ 2.5", False),
    "pooled": ("A -> B : rate = k*[A]*total\nk ~ 2\ntotal = [A]" + " + 0.1*[B]" * 9, False),
    "observed": ("A -> B : k\nk ~ 1\ne ~ 3\nc ~ 0.1\nobserve y = e*[B] + c*t\nobserve p = -log10([A])", True),
    "ratio": ("A + B -> C : k\nC -> A : 1\nk ~ 1\nn ~ 1.5\nobserve y = [A]^n/([A] + [B])", False),
}


def structure_of(model):
    return lift(model._mechanism)[0]


def by_sympy(text, monkeypatch):
    """The same mechanism, past the memory of structures."""
    from kinsym.codegen import kernels

    with monkeypatch.context() as patch:
        patch.setattr(mass_action, "describe", derive)
        patch.setattr(kernels, "_described", kernels._described.__wrapped__)
        model = kinsym.parse(text)
        assert model._system
    return model


@pytest.mark.parametrize("name", TYPED)
def test_what_people_type_is_what_sympy_derives(name, monkeypatch):
    text, is_exact = TYPED[name]
    model = kinsym.parse(text + AMOUNTS)
    derived = by_sympy(text + AMOUNTS, monkeypatch)
    assert mass_action.describe(structure_of(model))
    for field in ("states", "formulas", "derived", "changes", "dosed", "amplified"):
        assert getattr(model._system.kernels, field) == getattr(derived._system.kernels, field)
    assert model._system.methods == derived._system.methods
    found = model.simulate(TIMES, sensitivities=True, rtol=1e-11)
    expected = derived.simulate(TIMES, sensitivities=True, rtol=1e-11, solver="integrate")
    assert (found.work["steps"] == 0) == is_exact
    np.testing.assert_allclose(found.concentrations, expected.concentrations, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(found.sensitivities, expected.sensitivities, rtol=1e-7, atol=1e-9)
    for signal, slopes in expected.observable_sensitivities.items():
        np.testing.assert_allclose(found.observables[signal], expected.observables[signal], rtol=1e-8)
        np.testing.assert_allclose(found.observable_sensitivities[signal], slopes, rtol=1e-7, atol=1e-9)


sides = st.lists(st.integers(0, 3), max_size=3)
steps = st.tuples(sides, sides).filter(lambda step: len(step[1]) <= max(len(step[0]), 1) and step[0] != step[1])


@settings(max_examples=60)
@given(st.lists(steps, min_size=1, max_size=4))
def test_any_network_and_its_sensitivities_match_scipy(network):
    def side(members):
        return " + ".join("WXYZ"[each] for each in members) or "0"

    constants = 0.4 + 0.3 * np.arange(len(network))
    used = sorted({each for left, right in network for each in left + right})
    lines = [f"{side(left)} -> {side(right)} : k{r}\nk{r} ~ {constants[r]}" for r, (left, right) in enumerate(network)]
    model = kinsym.parse("\n".join([*lines, *(f"[{'WXYZ'[each]}]0 = {0.5 + 0.25 * each}" for each in used)]))
    run = model.simulate(TIMES[:4], sensitivities=True, rtol=1e-10)

    def slopes(_, amounts, k):
        change = np.zeros(4, dtype=complex)
        for constant, (left, right) in zip(k, network, strict=True):
            rate = constant * amounts[left].prod()
            np.add.at(change, left, -rate)
            np.add.at(change, right, rate)
        return change

    along = np.cos(np.arange(len(network)))
    start = 0.5 + 0.25 * np.arange(4) + 0j
    moved = (constants + 1e-30j * along,)
    exact = solve_ivp(slopes, (0, 2), start, "DOP853", TIMES[:4], args=moved, rtol=1e-11, atol=1e-13).y.T
    exact = exact[:, ["WXYZ".index(name) for name in model.species]]
    np.testing.assert_allclose(run.concentrations, exact.real, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(run.sensitivities @ along, exact.imag * 1e30, rtol=1e-6, atol=1e-8)


def test_a_chain_keeps_its_digits_far_down_its_tail():
    run = kinsym.parse("A -> B -> C : 1, 2\n[A]0 = 1").simulate([300])
    assert run.concentrations[0, 1] == pytest.approx(np.exp(-300), rel=1e-13, abs=0)


@pytest.mark.parametrize(
    "text",
    [
        "A -> B : rate = V*[A]/(K + [A])",
        "A -> B : rate = k*[A]*exp(-t)",
        "A -> B : rate = k*[A]^0.5",
        "d[x]/dt = k*(1 - [x])*(2 - [x])",
        "A -> B : k\nwhen [A] < 0.1: set A = 1",
        "A + B <=> C : equilibrium K",
    ],
)
def test_anything_else_is_left_to_sympy(text):
    assert mass_action.describe(structure_of(kinsym.parse(text))) is None


def test_a_new_mechanism_imports_no_compiler():
    texts = [TYPED[name][0] + AMOUNTS for name in ("reversible", "arrhenius", "observed", "bimolecular")]
    for text in texts:  # for the routines that every mechanism shares
        kinsym.parse(text).simulate(TIMES)
    program = (
        f"import sys, kinsym; [kinsym.parse(text.replace('B', 'New')).simulate({TIMES.tolist()}) for text in {texts}];"
        "sys.exit(bool({'numba', 'sympy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
