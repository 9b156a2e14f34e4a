"""Shared spectra, dark ranges and weights by range, on simulated data."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from target.joint import assert_agrees, clustered_errors, in_a_row, solve

import kinsym
from kinsym.base.options import resolve_options
from kinsym.cli import run

TEXT = "s1 -> s2 -> s3 -> 0\n[s1]0 = 1\nk1 ~ 3.3\nk2 ~ 0.7\nk3 ~ 0.11"
MODEL = kinsym.parse(TEXT)
NAMES, RATES = ["k1", "k2", "k3"], np.array([3.0, 0.8, 0.1])
TIMES, AXIS = np.geomspace(0.02, 30, 40), np.linspace(500, 700, 9)
PURE = np.exp(-(((AXIS - np.array([[530], [600], [670]])) / 70) ** 2))
NOISE = np.random.default_rng(0).normal(0, 0.002, (len(TIMES), len(AXIS)))
JOINED = np.array([[1, 0], [0, 1], [0, 1]])


def readings(pure):
    return in_a_row(TIMES, RATES) @ pure + NOISE


def fit(values, **options):
    return kinsym.fit(MODEL, kinsym.Data(TIMES, values, AXIS), **options)


def plain(p, w):
    return in_a_row(TIMES, p)


@pytest.mark.parametrize("options", [{}, {"derivatives": "numeric"}, {"method": "agdc"}, {"separate_spectra": True}])
def test_species_with_one_spectrum(options):
    values = readings(PURE[[0, 1, 1]] + [[0], [0.1], [0.1]])
    expected = solve(lambda p, w: plain(p, w) @ JOINED, RATES, values)
    result = fit(values, same_spectrum="s2=s3", **options)
    assert_agrees(result, NAMES, ["s1", "s2"], expected, rtol=3e-3)
    assert_agrees(result, NAMES, ["s1", "s3"], expected, rtol=3e-3)


def test_a_known_spectrum_and_darkness_hold_for_the_whole_group():
    values = readings(PURE[[0, 1, 1]])
    expected = solve(
        lambda p, w: plain(p, w)[:, :1], RATES, values, known=lambda p, w: plain(p, w)[:, 1:].sum(axis=1) * PURE[1, w]
    )
    result = fit(values, same_spectrum=["s2", "s3"], known={"s3": PURE[1]})
    assert_agrees(result, NAMES, ["s1"], expected)
    np.testing.assert_allclose(result.spectra["s2"].values, PURE[1])
    assert list(fit(values, same_spectrum="s2=s3", dark="s2").spectra) == ["s1"]


@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 8), st.integers(0, 3)), min_size=1, max_size=3),
    st.booleans(),
    st.booleans(),
    st.floats(0.05, 5),
)
def test_any_dark_ranges_and_weights_give_the_joint_problem(ranges, nonnegative, gaps, weight):
    free = np.ones(PURE.shape, bool)
    for species, first, more in ranges:
        free[species, first : first + more + 1] = False
    values = readings(PURE * free)
    if gaps:
        values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
    weights = np.where((AXIS > 540) & (AXIS < 610), weight, 1.0)
    expected = solve(plain, RATES, values, weights, free, nonnegative=nonnegative)
    dark = [f"s{species + 1}={AXIS[first]}:{AXIS[first] + 25 * more + 1}" for species, first, more in ranges]
    result = fit(values, dark=dark, weight={(540, 610): weight}, nonnegative=nonnegative)
    assert_agrees(result, NAMES, ["s1", "s2", "s3"], expected)


def test_weights_multiply_the_residuals_each_other_and_the_inverse_of_sigma():
    values = readings(PURE)
    across = np.where(AXIS <= 550, 0.1, 1.0) * np.where((AXIS >= 550) & (AXIS <= 600), 3.0, 1.0)
    expected = solve(plain, RATES, values, across * np.where(TIMES <= 0.1, 0.2, 1.0)[:, None] / 0.5)
    result = fit(values, weight=":550=0.1,550:600=3", time_weight="0:0.1=0.2", sigma=0.5)
    assert_agrees(result, NAMES, ["s1", "s2", "s3"], expected)


def test_an_experiment_s_own_weights_join_those_for_all(tmp_path):
    values = np.random.default_rng(0).normal(0, 0.01, (len(TIMES), len(AXIS))) + plain(RATES, 0).sum(axis=1)[:, None]
    np.savetxt(
        tmp_path / "a.csv", np.c_[TIMES, values], delimiter=",", header="time," + ",".join(map(str, AXIS)), comments=""
    )
    study = tmp_path / "study.toml"
    for own, joined in (("0.5", ":550=0.1,:=0.5"), ("600:=2", ":550=0.1,600:=2"), (":550=3", ":550=3")):
        study.write_text(f'weight = ":550=0.1"\n[[experiment]]\ndata = "a.csv"\nweight = "{own}"\n')
        found = kinsym.fit(MODEL, study, max_iterations=0)
        assert found.ssq == pytest.approx(fit(values, weight=joined, max_iterations=0).ssq)


def test_an_experiment_with_its_own_weight_still_shares_its_spectra(tmp_path):
    both = [readings(PURE), readings(PURE) - 2 * NOISE[::-1]]
    for name, values in zip("ab", both, strict=True):
        table = np.column_stack([TIMES, values])
        np.savetxt(tmp_path / f"{name}.csv", table, delimiter=",", header=",".join(["t", *map(str, AXIS)]), comments="")
    study = tmp_path / "study.toml"
    study.write_text('[[experiment]]\ndata = "a.csv"\n[[experiment]]\ndata = "b.csv"\nweight = 0.4\n')
    weights = np.repeat([[1.0], [0.4]], len(TIMES), axis=0)
    expected = solve(lambda p, w: np.vstack([plain(p, w)] * 2), RATES, np.vstack(both), weights)
    assert_agrees(kinsym.fit(MODEL, study), NAMES, ["s1", "s2", "s3"], expected)


BRANCHED = "s1 -> s2 : ka\ns1 -> s3 : kb\ns2 -> 0 : k2\ns3 -> 0 : k3\n[s1]0 = 1\nka ~ 1\nkb ~ 2\nk2 ~ 0.7\nk3 ~ 0.1"


def test_a_shared_spectrum_settles_a_branching_ratio():
    def columns(p, w):
        total = p[0] + p[1]
        later = [share / total * in_a_row(TIMES, [total, k])[:, 1] for share, k in zip(p[:2], p[2:], strict=True)]
        return np.column_stack([np.exp(-total * TIMES), sum(later)])

    true = np.array([1.0, 2.0, 0.8, 0.1])
    data = kinsym.Data(TIMES, columns(true, 0) @ PURE[:2] + NOISE, AXIS)
    assert "unidentifiable" in [each.code for each in kinsym.fit(BRANCHED, data).findings]
    result = kinsym.fit(BRANCHED, data, same_spectrum="s2=s3")
    assert_agrees(result, ["ka", "kb", "k2", "k3"], ["s1", "s2"], solve(columns, true, data.values))
    assert "unidentifiable" not in [each.code for each in result.findings]


def test_robust_errors_profiles_and_the_bootstrap_see_what_only_a_dark_range_determines():
    """With every spectrum free, the way back cannot be told from the way out."""
    text = "A <-> B : kf, kr\nB -> 0 : kd\n[A]0 = 1\nkf ~ 2\nkr ~ 1\nkd ~ 0.3"
    courses = kinsym.parse(text).simulate(TIMES)
    pure = PURE[:2] * [AXIS > 0, AXIS > 560]
    noise = NOISE * np.where(TIMES < 0.3, 8, 1)[:, None]
    data = kinsym.Data(TIMES, courses.concentrations @ pure + noise, AXIS)

    def columns(p, w):
        rates, vectors = np.linalg.eig([[-p[0], p[1]], [p[0], -p[1] - p[2]]])
        return (np.exp(np.outer(TIMES, rates)) * np.linalg.solve(vectors, [1, 0])) @ vectors.T

    expected = solve(columns, np.array([2, 1, 0.3]), data.values, free=pure != 0)
    result = kinsym.fit(text, data, dark="B=:560")
    assert_agrees(result, ["kf", "kr", "kd"], "AB", expected)
    scores = (expected.influence * (data.values - expected.fitted)).sum(axis=2)
    clustered = np.maximum(np.linalg.norm(scores, axis=1), expected.errors)
    np.testing.assert_allclose(clustered_errors(result), clustered, rtol=0.1)
    for intervals in ("profile", "bootstrap"):
        low, high = kinsym.fit(text, data, dark="B=:560", intervals=intervals, samples=100).intervals["kr"]
        assert (high - low) / 4 == pytest.approx(expected.errors[1], rel=0.3)


def test_a_dark_range_settles_tied_spectra_only_where_it_lies():
    text = "A + B -> C : k\n[A]0 = 1\n[B]0 = 1.5\nk ~ 1"
    courses = kinsym.parse(text).simulate(TIMES)
    values = courses.concentrations @ (PURE * [[1], [0], [1]]) + NOISE
    for where, said in (("500:600", True), ("500:700", False)):
        findings = kinsym.fit(text, kinsym.Data(TIMES, values, AXIS), dark=f"B={where}").findings
        assert any("only at its own wavelengths" in each.message for each in findings) == said
        assert any(each.code == "spectra-not-unique" for each in findings) == said


def test_from_the_command_line_to_a_saved_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = readings(PURE[[0, 1, 1]] * [AXIS < 640, AXIS > 0, AXIS > 0])
    np.savetxt("d.csv", np.c_[TIMES, values], delimiter=",", header=",".join(["t", *map(str, AXIS)]), comments="")
    (tmp_path / "m.kin").write_text(TEXT)
    flags = "--same-spectrum s2=s3 --dark s1=640:680 --dark s1=690: --weight :520=0.5 --json r.json --csv out"
    assert run(["fit", "m.kin", "d.csv", *flags.split()]) == 0
    saved = kinsym.load_result("r.json")
    assert list(saved.spectra) == ["s1", "s2", "s3"] and saved.dof == values.size - 3 - 2 * 9 + 3
    np.testing.assert_array_equal(saved.spectra["s2"].values, saved.spectra["s3"].values)
    np.testing.assert_array_equal(saved.spectra["s1"].values == 0, AXIS > 640)
    assert json.loads((tmp_path / "r.json").read_text())["options"]["same_spectrum"] == [["s2", "s3"]]
    assert "s2 and s3 are taken to have one spectrum." in saved.remarks
    again = kinsym.fit("m.kin", "d.csv", same_spectrum="s2=s3", known="out/spectra.csv", weight=":520=0.5")
    assert again.values == pytest.approx(saved.values, rel=1e-5)


def test_compare_leaves_out_the_species_that_a_mechanism_lacks():
    short = "s1 -> s2 -> 0\n[s1]0 = 1\nk1 ~ 3\nk2 ~ 0.1"
    data = kinsym.Data(TIMES, readings(PURE[[0, 1, 1]] * (AXIS > 510)), AXIS)
    found = kinsym.compare({"long": MODEL, "short": short}, data, same_spectrum="s2=s3", dark="s3=:510")
    assert found.names == ["long", "short"]
    assert [result.dof for result in found.results] == [360 - 3 - 17, 360 - 2 - 18]


@pytest.mark.parametrize(
    ("option", "given", "read"),
    [
        ("same_spectrum", "a=b=c, d = e", (("a", "b", "c"), ("d", "e"))),
        ("same_spectrum", [("a", "b"), "c=d"], (("a", "b"), ("c", "d"))),
        ("same_spectrum", {"a": "b"}, (("a", "b"),)),
        ("same_spectrum", '"CH2=CH2"=b', (("CH2=CH2", "b"),)),
        ("dark", {"a": [(1, 2), (3, None)], "b": None}, ("a=1.0:2.0", "a=3.0:inf", "b")),
        ("weight", [((1, 2), 0.5), (3, 4, 2), "5:=3"], ((1, 2, 0.5), (3, 4, 2), (5, np.inf, 3))),
        ("artefact", True, 3),
        ("artefact", "1", 1),
    ],
)
def test_spellings(option, given, read):
    assert getattr(resolve_options({option: given}), option) == read
    assert getattr(resolve_options({option: read}), option) == read


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"same_spectrum": "s2"}, "two or more species"),
        ({"same_spectrum": "s2=s9"}, "same_spectrum names 's9'"),
        ({"same_spectrum": "s2=s3", "known": {"s2": PURE[1], "s3": PURE[2]}}, "known spectra differ"),
        ({"same_spectrum": "s2=s3", "known": {"s2": PURE[1]}, "dark": "s3"}, "dark names one of them too"),
        ({"same_spectrum": "s1=s2,s2=s3", "dark": "s1"}, "No species absorbs"),
        ({"dark": "s1=800:900"}, "no wavelength that is fitted lies there"),
        ({"dark": "s1=600"}, "Write a range"),
        ({"dark": "s1=600:650", "known": {"s1": PURE[0]}}, "dark over a range and also has a known"),
        *(({"dark": "s1=600:650", "method": each}, "dark over a range") for each in ("sbe", "agdc", "wcr", "gram")),
        ({"dark": "s1=600:650", "noise": "flicker"}, "dark over a range"),
        ({"weight": "500:600=0"}, "weights above zero"),
        ({"weight": "800:900=2"}, "no wavelengths that are fitted"),
        ({"time_weight": "80:90=2"}, "no times that are fitted"),
        ({"weight": "500:600=2", "sigma": "estimate"}, "estimated or relative"),
        ({"weight": "500:600=2", "sigma": "5%"}, "estimated or relative"),
        ({"weight": "500:600=2", "noise": "proportional"}, "weight"),
        ({"artefact": True}, "Gaussian response"),
        ({"artefact": 4}, "from 1 to 3"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(kinsym.KinsymError, match=message):
        fit(readings(PURE), **options)
