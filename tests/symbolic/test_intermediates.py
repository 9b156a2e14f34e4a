"""A long named formula is derived once, and must behave as it does when it is written out."""

import re
import runpy

import numpy as np
import pytest
from oracle import complex_step, integrate

import kinsym
from kinsym.codegen import mass_action, tape
from kinsym.codegen.compiler import derive
from kinsym.codegen.lifting import lift
from kinsym.language import parse_mechanism
from kinsym.symbolic import intermediates

SIZE = 34
POOL = " + ".join(f"[R{i}]" for i in range(SIZE))
PADDING = " + ".join(f"0*[A]^{n}" for n in range(1, 9)) + " + 0*[B] + 0*[B]^2"  # nothing, but long


def derived(text):
    return derive(lift(parse_mechanism(text))[0])


def work(text):
    tapes = derived(text)["tapes"].values()
    return sum(tape.length(each) + len(each["pairs"]) + len(each["triples"]) for each in tapes)


def pooled(size):
    lines = [f"R{i} -> P : rate = k{i}*RO2*[R{i}]" for i in range(size)]
    return "\n".join([*lines, "RO2 = " + " + ".join(f"[R{i}]" for i in range(size))])


def chained(depth):
    lines = [f"f{i + 1} = f{i}/(K + f{i})" for i in range(depth)]
    return "\n".join([f"A -> B : rate = f{depth}", "f0 = k*[A] + [B]", *lines])


def test_the_work_grows_as_the_text_does():
    assert work(pooled(160)) < 4.1 * work(pooled(40))
    assert work(chained(10)) < 4 * work(chained(5))  # written out, it is 32 times as long


def test_a_chain_of_formulas_has_exact_sensitivities():
    def reference(values):
        def rhs(t, y):
            f = values[0] * y[0] + y[1]
            for _ in range(10):
                f = f / (values[1] + f)
            return np.array([-f, f])

        return integrate(rhs, np.array([1, 0j]), [0.5])[0]

    run = kinsym.parse(chained(10) + "\n[A]0 = 1").simulate([0.5], {"k": 0.3, "K": 0.9}, sensitivities=True)
    order = [run.parameters.index(name) for name in ("k", "K")]
    np.testing.assert_allclose(run.sensitivities[0][:, order], complex_step(reference, np.array([0.3, 0.9])), rtol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "A -> B : rate = f\nf = 30*exp(-((t - 5)/0.01)^2)*[A] + {}",  # a narrow pulse
        "A -> B : rate = f\nf = step(t - 5)*step(5.001 - t)*500*[A] + {}",
        "A -> B : rate = f\nf = max(0, 1 - 1000*abs(t - 5))*500*[A] + {}",
        "A -> B : rate = f*sqrt(t - 5)\nf = step(t - 6)*([A] + {})",  # it has no value while it is switched off
        "A -> B : rate = [A]/f\nf = 1e-4 + [A] + {}",
        "A -> B : rate = 1/(1 + (0.5/f)^2.5)*[A] + 0.1*[A]\nf = [B] + {}",  # a limit at the start
        "A -> B : rate = -f\nf = 0.1*[B]^2 - 5*[A]*[B] + {}\n[B]0 = 1e-20",  # a trace that grows
        "A -> B : 0.3\n[C] = [A]^2*t + {}\nobserve y = d[C]/dt",
        "A -> B : 0.3\nf = [A] + {}\nwhen f < 0.5: add 1 to A",
        "A -> B : 3\nf = [A] + {}\nobserve y = log(f)\nB -> 0 : rate = [B]^2",
    ],
)
def test_a_long_formula_behaves_as_it_does_written_out(text):
    text = text.format(PADDING) + "\n[A]0 ~ 1"
    definition = re.search(r"\n(?:f|\[C\]) = (.*)", text)
    assert len(definition[1].split()) > intermediates.MOST_WRITTEN_OUT / 2
    plain = text.replace(f" + {PADDING}", "")
    long, short = (kinsym.parse(each).simulate([3, 10], sensitivities=True) for each in (text, plain))
    np.testing.assert_allclose(long.concentrations, short.concentrations, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(long.sensitivities, short.sensitivities, rtol=1e-5, atol=1e-8)
    for name, values in short.observables.items():
        np.testing.assert_allclose(long.observables[name], values, rtol=1e-6)


def test_lost_digits_are_seen_through_a_long_formula():
    model = kinsym.parse(f"A -> B : 1\n[A]0 = 1\nf = 1 - exp(-k*t) + {PADDING}\nobserve y = f/k")
    assert model.simulate([1], {"k": 1e-3}).observables["y"][0] == pytest.approx(-np.expm1(-1e-3) / 1e-3)
    with pytest.raises(kinsym.SolveError, match="digits"):
        model.simulate([1], {"k": 1e-17})


def test_a_first_order_pool_is_still_solved_exactly():
    lines = [f"R{i} -> 0 : rate = k*total\n[R{i}]0 = 1" for i in range(SIZE)]
    run = kinsym.parse("\n".join([*lines, f"total = {POOL}"])).simulate([1], {"k": 0.02})
    assert run.work["steps"] == 0
    np.testing.assert_allclose(run.concentrations[0], np.exp(-0.02 * SIZE), rtol=1e-12)


def test_a_trace_that_multiplies_through_a_pool_is_followed():
    lines = [f"M -> R{i} : rate = k*total*[M]" for i in range(SIZE)]
    found = derived("\n".join([*lines, f"total = {POOL}", "X -> R0"]))
    assert {"R0", "R7", "X"} <= {found["states"][state] for state in found["amplified"]}
    assert not derived(pooled(SIZE))["amplified"]


def test_a_deep_chain_of_saturating_formulas():
    lines = [f"f{i + 1} = tanh(f{i} + t)" for i in range(40)]
    run = kinsym.parse("\n".join(["observe y = f40", "f0 = a*t", *lines])).simulate([0.01], {"a": 3})
    expected = 0.03
    for _ in range(40):
        expected = np.tanh(expected + 0.01)
    assert run.observables["y"][0] == pytest.approx(expected, rel=1e-13)


def test_mass_action_with_a_pool_needs_no_sympy():
    lines = [f"R{i} -> P : rate = loss*total*[R{i}]\n[R{i}]0 = 1" for i in range(SIZE)]
    lines += [f"R{i} + M -> 2 R{i + 1} : rate = {1 + i / SIZE}*k*total*[M]" for i in range(0, SIZE, 2)]
    text = "\n".join([*lines, f"total = w*[P] + {POOL}", "[M]0 ~ 0.5\nk ~ 0.1\nloss ~ 0.2\nw ~ 0.3"])
    plain = mass_action.describe(lift(parse_mechanism(text))[0])
    assert plain["amplified"] == derived(text)["amplified"] != []
    assert list(plain["tapes"]["pools"]["outputs"]) == ["total"]
    written_out = text.replace("*total*", f"*(w*[P] + {POOL})*")
    for solver in ("explicit", "stiff"):
        ours, other = (
            kinsym.parse(each).simulate([1], sensitivities=True, solver=solver) for each in (text, written_out)
        )
        order = [other.parameters.index(name) for name in ours.parameters]
        np.testing.assert_allclose(ours.concentrations, other.concentrations, rtol=1e-6, atol=1e-10)
        np.testing.assert_allclose(ours.sensitivities, other.sensitivities[..., order], rtol=1e-6, atol=1e-8)


def test_a_product_of_many_sums_is_not_multiplied_out():
    factors = "*".join(f"(a{i} - [A])" for i in range(30))
    found = derived(f"A -> B : rate = [B]*{factors}")
    assert "B" in {found["states"][state] for state in found["amplified"]}


class TestCompetitionForOneEnzyme:
    """Free enzyme is what the complexes leave, so the mechanism is stiff through its pool alone."""

    weights = np.linspace(0.5, 1.5, SIZE)
    text = "\n".join(
        [
            *(f"0 -> R{i} : rate = on*{w}*free\nR{i} -> 0 : off" for i, w in enumerate(weights)),
            f"free = E0 - ({POOL})",
            "on ~ 0.05\noff ~ 0.7\nE0 ~ 2",
        ]
    )

    def exact(self, values, t=0.8):
        on, off, enzyme = values
        decay = on * self.weights.sum() + off
        return on * self.weights * enzyme / decay * (1 - np.exp(-decay * t))

    @pytest.mark.parametrize(("solver", "t"), [("explicit", 0.8), ("stiff", 0.8), ("integrate", np.inf)])
    def test_sensitivities(self, solver, t):
        model = kinsym.parse(self.text)
        assert len(model._system.kernels.columns["pools"]) == 1
        run = model.simulate([t], sensitivities=True, solver=solver)
        order = [run.parameters.index(name) for name in ("on", "off", "E0")]
        expected = complex_step(lambda values: self.exact(values, min(t, 100)), np.array([0.05, 0.7, 2]))
        np.testing.assert_allclose(run.sensitivities[0][:, order], expected, rtol=1e-6)

    def test_its_stiffness_is_seen(self):
        run = kinsym.parse(self.text).simulate([0.8], {"on": 1e4}, solver="integrate")
        np.testing.assert_allclose(run.concentrations[0], self.exact([1e4, 0.7, 2]), rtol=1e-7)
        assert run.work["steps"] < 100

    def test_the_module_has_the_whole_jacobian(self, tmp_path):
        kinsym.parse(self.text).save(tmp_path / "model.py")
        jacobian = runpy.run_path(str(tmp_path / "model.py"))["jacobian"](0.0, np.ones(SIZE))
        np.testing.assert_allclose(jacobian, -0.05 * np.outer(self.weights, np.ones(SIZE)) - 0.7 * np.eye(SIZE))

    def test_quasilinearization(self):
        times = np.linspace(0.1, 2, 8)
        data = {"t": times} | {f"R{i}": [self.exact([0.06, 0.6, 2], t)[i] for t in times] for i in range(SIZE)}
        result = kinsym.fit(self.text.replace("E0 ~", "E0 ="), data, method="quasilinearization")
        assert [result.values["on"], result.values["off"]] == pytest.approx([0.06, 0.6], rel=1e-6)
