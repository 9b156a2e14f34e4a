from dataclasses import dataclass, replace

import numpy as np
import pytest
from oracle import complex_step, integrate

import kinsym
from kinsym.codegen.kernels import kernels_of
from kinsym.codegen.lifting import lift
from kinsym.language import Mechanism, parse_mechanism


def routines(text):
    return kernels_of(parse_mechanism(text)).routines


def test_values_comments_and_what_is_fitted_share_their_kernels():
    first = routines("A -> B : 0.04*k\nk = 1\nobserve y = 2*[B]")
    assert routines("# note\nA -> B : 0.05*k\n[A]0 ~ 3\nk ~ 7 in [0, 9]\nobserve y = 3*[B]") == first
    assert routines("2 A -> B : 0.04*k\nk = 1\nobserve y = 2*[B]") != first


def test_lifting_keeps_a_field_that_it_has_never_heard_of():
    @dataclass(frozen=True)
    class Extended(Mechanism):
        stirring: str = "batch"

    mechanism = Extended(**vars(parse_mechanism("A + B -> C : 2*k\nhold B\nobserve y = [C]", "m.kin")), stirring="flow")
    structure, _ = lift(mechanism)
    assert (structure.stirring, structure.held, structure.observables) == ("flow", ("B",), ("y",))
    assert repr(lift(replace(mechanism, text="# other", source="other.kin"))[0]) == repr(structure)
    assert repr(lift(replace(mechanism, stirring="batch"))[0]) != repr(structure)


def test_names_are_only_ever_names():
    hostile = '"x); import os #"'
    text = f"{hostile} -> math : lambda\nmath -> values : convolution\nvalues -> α : np\n[{hostile}]0 = 1"
    model = kinsym.parse(text)
    run = model.simulate([1], {"lambda": 1, "convolution": 1, "np": 0})
    np.testing.assert_allclose(run.concentrations[0], [1 / np.e, 1 / np.e, 1 - 2 / np.e, 0])
    assert not any("import os" in line.partition("#")[0] for line in model._system.kernels.source.splitlines())


def test_a_large_network_loops_over_its_products():
    random, size, count = np.random.default_rng(0), 12, 40
    steps = [random.integers(size, size=3) for _ in range(count)]
    lines = [f"S{a} + S{b} -> S{c}" for a, b, c in steps] + [f"[S{i}]0 = 1" for i in range(size)]
    model = kinsym.parse("\n".join(lines))
    left = np.array([np.bincount(step[:2], minlength=size) for step in steps]).T
    changes = np.array([np.bincount(step[2:], minlength=size) for step in steps]).T - left

    def reference(k):
        return integrate(lambda t, y: changes @ (k * np.prod(y[:, None] ** left, axis=0)), np.ones(size) + 0j, [1])[0]

    k, order = random.uniform(0.1, 1, count), [int(name[1:]) for name in model.species]
    for solver in ("explicit", "stiff"):
        run = model.simulate([1], dict(zip(model.parameters, k, strict=True)), sensitivities=True, solver=solver)
        np.testing.assert_allclose(run.sensitivities[0], complex_step(reference, k)[order], atol=1e-7)
    assert "for product in range" in model._system.kernels.source


def test_every_function_has_its_value_and_its_derivative():
    import mpmath

    plain = "exp log log10 sqrt sin cos tan sinh cosh tanh erf asin acos atan asinh atanh factorial".split()  # noqa: SIM905
    functions = {f"{name}(x)": getattr(mpmath, name) for name in plain} | {
        "acosh(1 + x)": lambda x: mpmath.acosh(1 + x),
        "abs(x - 1)": lambda x: 1 - x,
        "min(x, 1, 2*x)": lambda x: x,
        "max(x, 0, 2*x)": lambda x: 2 * x,
        "x^x": lambda x: x**x,
        "x^-2": lambda x: x**-2,
        "x/(1 + x)^2/x^3": lambda x: x / (1 + x) ** 2 / x**3,
        "-x^2": lambda x: -(x**2),
        "floor(x - 1) + ceil(x + 2) + step(x)*x": lambda x: 2 + x,
    }
    lines = [f"observe y{i} = {formula}" for i, formula in enumerate(functions)]
    run = kinsym.parse("\n".join([*lines, "x = a*t"])).simulate([1], {"a": 0.4}, sensitivities=True)
    for i, (formula, function) in enumerate(functions.items()):
        got = run.observables[f"y{i}"][0], run.observable_sensitivities[f"y{i}"][0, 0]
        assert got == pytest.approx((float(function(0.4)), float(mpmath.diff(function, 0.4))), rel=1e-12), formula
