"""`noise`, `uncertain` and `k ~ 1 ± 0.1`."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kinsym
from kinsym.base.errors import MechanismError, OptionError
from kinsym.language import parse_mechanism, with_fitted, with_values
from kinsym.language.formula import Name
from kinsym.language.mechanism import NoiseLaw, Uncertainty, deviation_name
from kinsym.report.fitted_mechanism import fitted_mechanism
from kinsym.solve.simulation import inputs_from

NOISY = (
    "A -> B : k\nk ~ 0.5\n[A]0 = 1\nobserve y = 2*B\nsd = s0 + s1*y\nnoise y = sd\nnoise A = s, laplace\nnoise B = 0.1"
)


def test_noise_lines_name_species_and_observables():
    mechanism = parse_mechanism('H+ + "a b" -> [Fe]3-\nnoise H+, ["a b"], [[Fe]3-], y = s, lognormal\nobserve y = t')
    assert mechanism.noise == dict.fromkeys(["H+", "a b", "[Fe]3-", "y"], NoiseLaw(Name("s"), "lognormal"))
    assert mechanism.quantities["s"].lower == 0


def test_the_words_are_not_reserved():
    mechanism = parse_mechanism("noise -> B : uncertain\nuncertain = 2\nnoise noise = by\nuncertain uncertain by 1")
    assert list(mechanism.noise) == ["noise"]
    assert mechanism.quantities["uncertain"].uncertain == Uncertainty(1, False)


def test_noise_parameters_are_those_that_nothing_measurable_needs():
    text = "A -> B : k\n[A]0 ~ 1\nnoise A = a*k*[A]0 + b + c + d\nc = 1\nvariance = a^2\nz = d*B"
    assert parse_mechanism(text).noise_parameters() == ["a", "b"]


@pytest.mark.parametrize("sign", ["±", " ± ", " +/- ", "+-", " +- "])
@pytest.mark.parametrize(("size", "known"), [("0.02", (0.02, False)), ("3%", (0.03, True)), ("3 %", (0.03, True))])
def test_a_value_that_is_already_known(sign, size, known):
    k = parse_mechanism(f"A -> B : k\nk ~ 0.3{sign}{size} in [0, 1]").quantities["k"]
    assert (k.value, k.known_to, k.upper) == (0.3, known, 1)


@pytest.mark.parametrize(("formula", "same"), [("a+-b", "a + -b"), ("1+-2*t", "1 + -2*t"), ("1 + -0.5", "0.5")])
def test_plus_then_minus_is_still_arithmetic(formula, same):
    assert parse_mechanism(f"observe y = {formula}").quantities == parse_mechanism(f"observe y = {same}").quantities


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        *((f"k = {text}", "use '~'.*1 - 0.1") for text in ("1 +- 0.1", "1 +/- 0.1", "1±3%", "(1 +- 0.1)*1e-3")),
        ("k ~ 2*(1 +- 0.1)", "no brackets"),
        ("k ~ ? ± 1", "needs the value"),
        ("k ~ 1 ±", "expected an uncertainty"),
        *((line, "above zero") for line in ("k ~ 1 ± 0", "k ~ 1 +- -1", "k ~ 1 ± 0%", "uncertain k by 0")),
        ("k ~ 0 ± 3%", "percentage of zero"),
        *((lines, "above zero") for lines in ("noise A = 0", "noise A = -1", "noise A = s\ns = 0")),
        ("noise A = s\ns ~ -1", "cannot be negative"),
        ("noise a = s", "Did you mean 'A'"),
        ("noise k = s", "no species or observable"),
        ("noise A = s\nnoise [A] = 1", "already gives"),
        ("noise A = s, lognorm", "Did you mean 'lognormal'"),
        ("noise A = 0,1", "decimals with a point"),
        ("uncertain k", "expected 'by'"),
        ("uncertain A by 1", r"\[A\]0"),
        ("uncertain q by 1", "nothing uses"),
        ("uncertain k, k by 1", "already uncertain"),
        ("uncertain k by 1\nk = 2*q", "a formula gives"),
        ("uncertain k by 1\nlocal k", "is local"),
        ("uncertain k by 1\nk ~ 1 ± 1", "already says"),
    ],
)
def test_refusals(lines, words):
    with pytest.raises(MechanismError, match=words):
        parse_mechanism(f"A -> B : k\n{lines}")


def test_fixing_a_value_drops_what_is_known_of_it_but_not_that_it_is_uncertain():
    mechanism = parse_mechanism("A -> B : k\nk ~ 1 ± 0.1\nuncertain [A]0 by 3%")
    fixed = with_values(mechanism, {"k": 2, "[A]0": 1})
    assert fixed.quantities["k"].known_to is None
    assert "uncertain [A]0 by 3%" in with_fitted(fixed, ["[A]0"]).text


def test_deviations_are_compiled_with_their_derivatives():
    system = kinsym.parse(NOISY)._system
    times = np.array([0.0, 1.0, 2.0])
    inputs = inputs_from(system, {"s0": 0.25, "s1": 0.5, "s": 3})
    lanes = np.zeros(len(inputs), dtype=np.int64)
    lanes[[system.inputs[name] for name in ("k", "s1", "s")]] = 1, 2, 3
    run = system.new_run(system.solver(3), "auto", inputs, lanes, times)
    run.tolerance = 1e-9
    run.seeds[1:4] = 1.0
    system.solve(run)
    y, a, b = (run.out[:, system.rows[deviation_name(name)], :4] / [1, *run.seeds[1:4]] for name in "yAB")
    left = np.exp(-0.5 * times)
    assert_allclose(y.T, [1.25 - left, times * left, 2 * (1 - left), 0 * times], atol=1e-12)
    assert_allclose(a, [[3, 0, 0, 1]] * 3)
    assert_allclose(b, [[0.1, 0, 0, 0]] * 3)
    assert kinsym.parse(NOISY.replace("0.1", "0.2"))._system.kernels.source == system.kernels.source


def test_noise_stays_out_of_simulations_and_of_what_is_shown(tmp_path):
    model = kinsym.parse(NOISY)
    assert list(model.simulate([0, 1], sensitivities=True).observables) == ["y"]
    assert (model._vocabulary.signals, model._vocabulary.with_noise) == (("A", "B", "y"), ("y", "A", "B"))
    assert "s, laplace" in model.describe()
    assert "noise " not in model.describe() + model.describe(latex=True) + model._repr_html_().replace(model.text, "")
    model.save(tmp_path / "model.py")
    module = {}
    exec((tmp_path / "model.py").read_text(), module)
    assert module["observe"](0, [0.5, 0.5]) == {"y": 1}
    with pytest.raises(OptionError, match="no value for k1. "):
        kinsym.parse("A -> B\nnoise A = s").simulate([1])


@pytest.mark.parametrize("line", ["noise A = s", "uncertain [A]0 by 3%", "[A]0 ~ 1 ± 0.1"])
def test_sbml_refuses_what_it_cannot_say(line, tmp_path):
    with pytest.raises(MechanismError, match=r"SBML has no way to say .*A"):
        kinsym.parse(f"A -> B\n{line}").save(tmp_path / "model.xml")


def test_a_fitted_mechanism_has_the_fitted_uncertain_value_and_can_be_exported(tmp_path):
    text = "A -> B : k\nk ~ 1 ± 0.1\nuncertain [A]0 by 3%\nnoise A = s"
    estimates = {"k": 0.9, "s": 0.01, "[A]0@run1": 2.05}
    view = SimpleNamespace(
        has_fit=False,
        part=lambda name: {"text": text, "source": "<text>"},
        chosen=lambda experiment: [0],
        experiments=[{"name": "run1", "conditions": {"[A]0": 2.0}}],
        summary={"converged": True, "parameters": {name: {"value": value} for name, value in estimates.items()}},
    )
    model = kinsym.Model(fitted_mechanism(view, None))
    assert parse_mechanism(model.text).noise == {"A": NoiseLaw(Name("s"))}
    model.save(tmp_path / "fitted.xml")
    assert kinsym.load(tmp_path / "fitted.xml").simulate([0]).concentrations[0, 0] == 2.05
