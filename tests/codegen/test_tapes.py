"""Tapes against generated code, digit for digit, and their derivatives against mpmath."""

import ctypes
import random
import re

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kinsym
from kinsym.codegen import speciation, tape
from kinsym.codegen.compiler import derive
from kinsym.codegen.lifting import lift
from kinsym.codegen.source import compile_functions
from kinsym.language import parse_mechanism
from kinsym.native.loader import load

KERNEL = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 5)
PLAIN = "exp log sqrt abs sin cos tan sinh cosh tanh erf asin acos atan asinh acosh atanh floor factorial".split()  # noqa: SIM905
FORMS = ["({} + {})", "({} - {})", "{}*{}", "{}/({})", "(-{})", "({})^2", "({})^5", "({})^({})", "step({})*{}"]
FORMS += ["min({}, {})", "max({}, {})"]
EDGES = [0.0, -0.0, 1.0, -1.0, 0.5, 2.0, 1e-200, 1e200, np.inf, np.nan]


def random_formula(draw, depth):
    if depth == 0:
        return draw.choice(["[A]", "[B]", "t", "k", "2.5"])
    form = draw.choice(FORMS)
    return form.format(*(random_formula(draw, draw.randrange(depth)) for _ in range(form.count("{}"))))


def random_lines(line, functions, seed):
    draw = random.Random(seed)
    laws = [f"{name}({random_formula(draw, 2)} + [A])*{random_formula(draw, 2)}" for name in functions]
    return "\n".join(line.format(i=i, law=law) for i, law in enumerate(laws))


def network():
    steps = [f"S{i} -> S{i + 1}\nS{i} + S{i + 1} -> X\n2 S{i} -> X" for i in range(34)]
    return "\n".join(steps)


MECHANISMS = {
    "random laws": (random_lines("A -> B : rate = {law}", PLAIN, 0), ["rates"]),
    "random signals": (random_lines("observe y{i} = {law}", PLAIN[:5], 1) + "\nA -> B", ["signals"]),
    "roots": ("A -> B : rate = sqrt([A])\nA + B -> C : k, order A = 0.5, order B = n\n2 C -> A\nC + A -> B", ["rates"]),
    "closed forms": ("A -> B -> C\n3 D -> E\nF + G -> H", ["closed_form"]),
    "tables of products": (network(), ["rates"]),
    "equilibria": (
        "A + B <=> C : equilibrium K1\nC + B <=> D : equilibrium K2\nD -> P\nobserve y = d[C]/dt",
        ["rates", "signals"],
    ),
}


def results(routine, recording, mixtures, points):
    scratch, kept = speciation.new_scratch(mixtures)
    held = tape.new_tape(recording)
    rows = len(recording["columns"])
    found = np.full((len(points), rows + sum(map(len, recording["columns"]))), 7.0)
    for point, out in zip(points, found, strict=True):
        KERNEL(routine)(point.ctypes.data, out.ctypes.data, out[rows:].ctypes.data, scratch.ctypes.data, held.address)
    return np.where(np.isnan(found), np.nan, found)  # whatever a NaN's sign


@pytest.mark.parametrize("name", MECHANISMS)
def test_generated_code_gives_the_digits_of_the_tape(name):
    text, functions = MECHANISMS[name]
    derived = derive(lift(parse_mechanism(text))[0])
    generated = load(compile_functions(derived["tapes"], functions))
    draw = np.random.default_rng(0)
    for function in functions:
        recording = derived["tapes"][function]
        points = draw.uniform(0, 2, (4000, 1 + max(position for position, _ in recording["names"])))
        odd = points[3000:]
        odd[:] = np.where(draw.random(odd.shape) < 0.3, draw.choice(EDGES, odd.shape), odd - 0.5)
        taped = results(tape.EVALUATOR.addresses["evaluate"], recording, derived["mixtures"], points)
        compiled = results(generated[function], recording, derived["mixtures"], points)
        assert np.isfinite(taped).mean() > 0.5
        np.testing.assert_array_equal(taped.view(np.int64), compiled.view(np.int64))


SMOOTH = ["({} + {})", "({} - {})", "{}*{}", "{}/(1 + ({})**2)", "(-{})", "({})**3", "exp(-({})**2)", "sin({})"]
SMOOTH += ["log(2 + cos({}))", "(2 + tanh({}))**sin({})", "sqrt(1 + ({})**2)", "max({}, 0.3*{} + 0.17)"]
smooth = st.recursive(
    st.sampled_from(["a", "b", "t", "0.7"]),
    lambda inner: st.builds(str.format, st.sampled_from(SMOOTH), inner, inner),
    max_leaves=14,
)


@settings(max_examples=25)
@given(smooth, smooth)
def test_the_chain_rule_through_a_named_formula(inner, outer):
    def formula(a, b):
        names = vars(mpmath) | {"a": a, "b": b, "t": mpmath.mpf(0.9), "max": max}
        return eval(outer, names | {"a": eval(inner, names)}) + a * b

    whole = re.sub(r"\ba\b", "f", outer)
    text = f"f = {inner}\nobserve y = {whole} + a*b\nobserve z = f"
    run = kinsym.parse(text).simulate([0.9], {"a": 0.4, "b": 1.3}, sensitivities=True)
    found = dict(zip(run.parameters, run.observable_sensitivities["y"][0], strict=True))
    with mpmath.workdps(40):
        expected = [float(mpmath.diff(formula, (0.4, 1.3), orders)) for orders in ((0, 0), (1, 0), (0, 1))]
    assert [run.observables["y"][0], found["a"], found["b"]] == pytest.approx(expected, rel=1e-9, abs=1e-11)
