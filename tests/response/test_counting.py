"""Fits of simulated photon counts: a response that was saved apart, and counts where the model has none."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from target.joint import blurred

import kinsym
from kinsym.cli.simulate import simulate

DECAY = "A -> 0 : 1/tau\nobserve counts = b + [A]\nresponse measured(irf, shift)\n[A]0 ~ 5e3\ntau ~ 2\nshift ~ 0\nb ~ 1"
GAUSSIAN = DECAY.replace("measured(irf, shift)", "gaussian(2 + shift, 0.15)")
TIMES = np.arange(0, 25, 0.05)
PULSE = np.exp(-(((TIMES - 2) / 0.15) ** 2) / 2)
COUNTS = np.random.default_rng(0).poisson(5 + 5000 * blurred(TIMES, 1 / 3.5, 2.04, 0.15))
TABLE = pd.DataFrame({"time (ns)": TIMES, "counts": COUNTS})
IN_PS = pd.DataFrame({"time (ps)": 1e3 * TIMES, "irf": PULSE})


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize("response", [IN_PS, kinsym.Data(TIMES, PULSE, ["irf"]), (TIMES, PULSE)])
@pytest.mark.parametrize("zero", [2, "first"])
def test_time_zero_moves_the_response_as_far_as_the_decay(response, zero):
    result = kinsym.fit(DECAY, TABLE[10:], response=response, time_zero=zero, noise="poisson")
    assert result.values["shift"] == pytest.approx(0.04, abs=0.003)
    assert not result.findings


def test_time_zero_is_in_the_decay_s_own_unit_whatever_is_asked_for():
    result = kinsym.fit(DECAY.replace("tau ~ 2", "tau ~ 2000"), TABLE, response=IN_PS, time_zero=2, time_unit="ps")
    assert result.values["shift"] == pytest.approx(40, abs=4)


def test_a_response_on_another_axis():
    with pytest.raises(kinsym.DataError, match="in ps, but .* time_unit"):
        kinsym.fit(DECAY, {"time": TIMES, "counts": COUNTS}, response=IN_PS)
    assert "misplaced-pulse" in codes(kinsym.fit(DECAY, TABLE, response=(np.arange(500), PULSE), max_iterations=3))
    told = DECAY.replace("shift ~ 0", "shift ~ -100")
    assert not codes(kinsym.fit(told, TABLE, response=(TIMES + 100, PULSE), noise="poisson"))


def test_compare_gives_the_response_only_to_those_that_take_it():
    found = kinsym.compare({"measured": DECAY, "gaussian": GAUSSIAN}, TABLE, response=IN_PS, noise="poisson")
    assert not found.failures
    assert [each.values["tau"] for each in found.results] == pytest.approx([3.5, 3.5], abs=0.02)


def test_dark_counts_with_no_offset_are_named():
    assert "stray-counts" in codes(kinsym.fit(GAUSSIAN.replace("b ~ 1", "b = 0"), TABLE, noise="poisson"))
    clean = np.random.default_rng(0).poisson(5000 * blurred(TIMES, 1 / 3.5, 2.04, 0.15))
    assert not codes(kinsym.fit(GAUSSIAN.replace("b ~ 1", "b = 0"), TABLE.assign(counts=clean), noise="poisson"))


def test_the_command_simulates_with_a_lone_column_of_any_name(tmp_path):
    (tmp_path / "m.kin").write_text(DECAY)
    pd.DataFrame({"time": TIMES, "lamp": PULSE}).to_csv(tmp_path / "lamp.csv", index=False)
    words = [str(tmp_path / "m.kin"), "--times", "4", "--only", "counts"]
    assert "--input" in str(CliRunner().invoke(simulate, words).exception)
    CliRunner().invoke(simulate, [*words, "--input", str(tmp_path / "lamp.csv"), "-o", str(tmp_path / "out.csv")])
    (found,) = pd.read_csv(tmp_path / "out.csv")["counts"].dropna()
    assert found == pytest.approx(1 + 5000 * blurred(4, 0.5, 2, 0.15), rel=1e-5)
