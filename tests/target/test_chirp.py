"""Chirp and the coherent artefact, on simulated data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from target.joint import artefact, assert_agrees, blurred, clustered_errors, in_a_row, solve

import kinsym
from kinsym.assess import spectral_curves as curves
from kinsym.assess import uncertainty
from kinsym.cli.fit import fit as command
from kinsym.fitting import pose

SCHEME = "s1 -> s2 -> 0\n[s1]0 = 1\nk1 ~ 1.2\nk2 ~ 0.12\nt0 ~ 0.32\nw0 ~ 0.11\n"
STEADY = SCHEME + "response gaussian(t0, w0)"
CHIRP = (
    SCHEME + "response gaussian(t0 + d1*(wavelength - 600)/100, w0 + w1*(wavelength - 600)/100)\nd1 ~ 0.38\nw1 ~ 0.01\n"
)
NAMES, TRUE = ["k1", "k2", "t0", "w0", "d1", "w1"], np.array([1.0, 0.1, 0.3, 0.1, 0.4, 0.02])
PARSED = kinsym.parse(CHIRP)
TERMS = ["artefact", "artefact'", "artefact''"]
TIMES, AXIS = np.r_[np.linspace(-1, 1.5, 51), np.geomspace(1.6, 30, 16)], np.linspace(500, 700, 7)
BANDS = np.exp(-(((AXIS - np.array([[540], [660]])) / 90) ** 2))
PURE = np.vstack([BANDS, 0.2 * np.cos(np.outer([1, 2, 3], AXIS / 50))])
NOISE = np.random.default_rng(0).normal(0, 0.003, (len(TIMES), len(AXIS)))


def pulse(p, wavelength):
    x = (wavelength - 600) / 100
    return (p[2] + p[4] * x, p[3] + p[5] * x) if len(p) > 4 else p[2:]


def columns(p, w, times=TIMES):
    return np.hstack([in_a_row(times, p[:2], *pulse(p, AXIS[w])), artefact(times, *pulse(p, AXIS[w]))])


def species(p, w):
    return columns(p, w)[:, :2]


def clean(design, pure, p=TRUE):
    return np.column_stack([design(p, w) @ pure[:, w] for w in range(len(AXIS))])


def fit(text, values, **options):
    return kinsym.fit(text, kinsym.Data(TIMES, values, AXIS), **options)


@pytest.mark.parametrize("derivatives", ["exact", "numeric"])
@pytest.mark.parametrize(("text", "count"), [(STEADY, 4), (CHIRP, 6)], ids=["steady", "chirp"])
@pytest.mark.parametrize("terms", [0, 1, 3])
def test_the_joint_problem(text, count, terms, derivatives):
    design = lambda p, w: columns(p, w)[:, : 2 + terms]  # noqa: E731
    values = clean(design, PURE[: 2 + terms], TRUE[:count]) + NOISE
    result = fit(text, values, artefact=terms, derivatives=derivatives)
    assert_agrees(result, NAMES[:count], ["s1", "s2", *TERMS[:terms]], solve(design, TRUE[:count], values))
    assert not result.findings or {each.code for each in result.findings} == {"twin-solution"}


def test_gaps_sigma_a_baseline_a_dark_range_and_a_known_spectrum_together():
    free = np.ones((5, len(AXIS)), bool)
    free[0, -2:] = False
    design = lambda p, w: np.c_[2 * columns(p, w)[:, :1], columns(p, w)[:, 2:], TIMES**0]  # noqa: E731
    known = lambda p, w: 2 * columns(p, w)[:, 1] * PURE[1, w]  # noqa: E731
    values = clean(design, PURE[[0, 2, 3, 4, 1]] * free) + np.array([known(TRUE, w) for w in range(7)]).T + NOISE
    values[np.random.default_rng(1).random(values.shape) < 0.05] = np.nan
    values[3] = np.nan
    sigma = 1 + 100 * np.abs(NOISE[::-1])
    options = {"dark": "s1=650:", "known": {"s2": PURE[1]}, "baseline": True, "path_length": 2}
    result = fit(CHIRP, values, artefact=True, sigma=sigma, **options)
    expected = solve(design, TRUE, values, 1 / sigma, free, known)
    assert_agrees(result, NAMES, ["s1", *TERMS, "baseline"], expected)
    np.testing.assert_allclose(result._fit.predictions[0].spectra, expected.fitted, atol=1e-5)


def test_a_shared_spectrum_a_background_and_a_reference():
    design = lambda p, w: np.c_[species(p, w).sum(axis=1), columns(p, w)[:, 2:]]  # noqa: E731
    values = clean(design, PURE[1:]) + NOISE + 0.3
    options = {"same_spectrum": "s1=s2", "artefact": True}
    expected = solve(design, TRUE, values - values[TIMES <= -0.7].mean(axis=0))
    assert_agrees(fit(CHIRP, values, background=(-1, -0.69), **options), NAMES, ["s2", *TERMS], expected)
    less_reference = lambda rows: np.delete(rows - rows[26], 26, axis=0)  # noqa: E731
    expected = solve(lambda p, w: less_reference(design(p, w)), TRUE, less_reference(values))
    assert_agrees(fit(CHIRP, values, reference=TIMES[26], **options), NAMES, ["s1", *TERMS], expected)


def test_nonnegative_holds_the_species_and_not_the_artefact():
    pure = BANDS - 0.15
    values = clean(species, pure) + NOISE
    result = fit(CHIRP, values, nonnegative=True)
    assert_agrees(result, NAMES, ["s1", "s2"], solve(species, TRUE, values, nonnegative=True), rtol=3e-3)
    result = fit(CHIRP, clean(columns, PURE) + NOISE, nonnegative=True, artefact=True)
    np.testing.assert_allclose(result.spectra["artefact"].values, PURE[2], atol=0.02)


@pytest.mark.parametrize("derivatives", ["exact", "numeric"])
def test_experiments_with_their_own_chirp_and_artefact_share_the_spectra(derivatives):
    later = np.random.default_rng(2).permutation(TIMES[2:] + 0.02)

    def design(p, w):
        first, second = columns(p[:6], w), columns(p[[0, 1, 6, 3, 7, 5]], w, later)
        return np.block([[first[:, :3], 0 * first[:, :1]], [second[:, :2], 0 * second[:, :1], second[:, 2:3]]])

    true = np.r_[TRUE, 0.35, 0.36]
    values = clean(design, PURE[:4], true) + np.vstack([NOISE, NOISE[:1:-1]])
    parts = zip((TIMES, later), np.split(values, [len(TIMES)]), "ab", strict=True)
    data = [kinsym.Data(times, each, AXIS, name=name) for times, each, name in parts]
    result = kinsym.fit(CHIRP + "local t0, d1", data, artefact=1, derivatives=derivatives)
    names = ["k1", "k2", "t0@a", "w0", "d1@a", "w1", "t0@b", "d1@b"]
    assert_agrees(result, names, ["s1", "s2", "artefact@a", "artefact@b"], solve(design, true, values))


def test_counts():
    design = lambda p, w: np.c_[species(p, w), TIMES**0]  # noqa: E731
    counts = np.random.default_rng(3).poisson(clean(design, 3000 * np.vstack([BANDS, AXIS**0 / 100]))).astype(float)
    result = fit(CHIRP, counts, noise="poisson", baseline=True)
    values = np.array([result.values[name] for name in NAMES])
    spectra = np.array([each.values for each in result.spectra.values()])
    # The likelihood is highest where least squares, weighted by the fitted counts, stays put.
    expected = solve(design, TRUE, counts, clean(design, spectra, values) ** -0.5)
    np.testing.assert_allclose((values - expected.values) / expected.errors, 0, atol=0.01)
    errors = expected.errors * (expected.dof / expected.ssq) ** 0.5
    np.testing.assert_allclose([result.errors[name] for name in NAMES], errors, rtol=1e-3)


def test_a_second_order_scheme_is_chirped_too():
    def design(p, w):
        centre = p[1] + p[2] * (AXIS[w] - 600) / 100
        z, weights = np.polynomial.legendre.leggauss(60)
        low, high = (np.maximum(TIMES - centre + side * 0.8, 0)[:, None] for side in (-1, 1))
        ages = (low + high) / 2 + (high - low) / 2 * z
        kernel = np.exp(-(((TIMES[:, None] - centre - ages) / 0.1) ** 2) / 2) / (0.1 * np.sqrt(2 * np.pi))
        return (high - low) / 2 * (kernel / (1 + 2 * p[0] * ages)) @ weights[:, None]

    text = "2 A -> 0 : k\n[A]0 = 1\nk ~ 1\nt0 ~ 0.3\nd1 ~ 0.3\nresponse gaussian(t0 + d1*(wavelength - 600)/100, 0.1)"
    true = np.array([0.8, 0.3, 0.4])
    values = clean(design, BANDS[:1], true) + NOISE
    assert_agrees(fit(text, values), ["k", "t0", "d1"], "A", solve(design, true, values))


def test_the_residuals_are_judged_at_each_wavelength_s_own_time_zero():
    values = clean(columns, PURE) + NOISE
    (components,) = fit(CHIRP, values, artefact=True).singular_values()
    assert components.missing == 0 and components.visible <= 5
    assert "residual-trend" in [each.code for each in fit(CHIRP, values).findings]
    values[58, 2] += 0.1
    (outlier,) = (each for each in fit(CHIRP, values, artefact=True).findings if each.code == "outlier")
    assert "566.667" in outlier.message


def test_robust_errors_are_those_of_spectra_as_clusters():
    drift = np.random.default_rng(4).normal(0, 0.01, (len(TIMES), 1)) * BANDS[0]
    values = clean(species, BANDS) + NOISE + drift
    expected = solve(species, TRUE, values)
    scores = (expected.influence * (values - expected.fitted)).sum(axis=2)
    result = fit(CHIRP, values)
    robust = dict(zip(result.values, clustered_errors(result), strict=True))
    clustered = np.maximum(np.linalg.norm(scores, axis=1), expected.errors)
    np.testing.assert_allclose([robust[name] for name in NAMES], clustered, rtol=0.3)


@pytest.mark.parametrize("intervals", ["profile", "bootstrap"])
def test_intervals(intervals):
    result = fit(CHIRP, clean(columns, PURE) + NOISE, artefact=True, intervals=intervals, samples=80)
    for name in ("k1", "d1"):
        low, high = result.intervals[name]
        assert (high - low) / 4 == pytest.approx(result.errors[name], rel=0.3)


def test_curves_between_the_readings():
    result = fit(CHIRP, clean(columns, PURE) + NOISE, artefact=True)
    found, p = result._fit, np.array([result.values[name] for name in NAMES])
    times = np.linspace(-0.5, 2, 30)
    np.testing.assert_allclose(curves.centres_and_widths(found, 0, AXIS + 3), pulse(p, AXIS + 3))
    np.testing.assert_allclose(
        list(curves.columns_at(found, 0, times, AXIS[1]).values()), columns(p, 1, times).T, atol=1e-12
    )
    spectra = np.array([each.values for each in result.spectra.values()])
    expected = np.column_stack([columns(p, w, times) @ spectra[:, w] for w in (5, 0)])
    np.testing.assert_allclose(curves.dense_spectra(found, 0, times, [5, 0]), expected, atol=1e-12)


def test_the_report_shows_the_concentrations_at_the_middle_wavelength(tmp_path):
    result = fit(CHIRP, clean(columns, PURE) + NOISE, artefact=True)
    p = np.array([result.values[name] for name in NAMES])
    np.testing.assert_allclose(result.bands(TIMES)["s2"].values, columns(p, 3)[:, 1], atol=1e-12)
    result.to_csv(tmp_path)
    assert "artefact''" in (tmp_path / "spectra.csv").read_text()


@pytest.mark.parametrize(
    ("options", "said"),
    [({"background": (-1, -0.6)}, ""), ({"background": (-1, 0)}, "holds"), ({"smooth": 5}, "blurs")],
)
def test_preparation_that_disturbs_the_rise_is_told_of(options, said):
    findings = fit(CHIRP, clean(species, BANDS) + NOISE, **options).findings
    messages = [each.message for each in findings if each.code == "doubtful-preparation"]
    assert len(messages) == bool(said) and all(said in each for each in messages)


def test_a_streak_camera_with_dispersion():
    def design(p, w):
        x = (TIMES - pulse(p, AXIS[w])[0])[:, None]
        swept = (np.exp(-p[:2] * (x + 70)) + np.exp(-p[:2] * (35 - x))) / (1 - np.exp(-70 * p[:2]))
        return species(p, w) + np.c_[swept[:, 0], p[0] / (p[0] - p[1]) * (swept[:, 1] - swept[:, 0])]

    values = clean(design, BANDS) + NOISE
    result = fit(CHIRP.replace("/100)\n", "/100), backsweep 70\n"), values)
    assert_agrees(result, NAMES, ["s1", "s2"], solve(design, TRUE, values))


@settings(max_examples=40)
@given(st.floats(-2, 3.6), st.sampled_from([1.0, 1.001, 0.3, 1e-3]), st.floats(-0.6, 0.6), st.floats(0.021, 0.5))
def test_whole_columns_agree_with_the_convolution_of_each_reading(log_rate, ratio, chirp, width):
    """Real modes have a routine of their own, which must hold at equal rates and at very fast ones."""
    data = kinsym.Data(TIMES, clean(species, BANDS) + NOISE, AXIS)
    objective = pose(PARSED, data, {}).objective
    values = dict(zip(NAMES, [10**log_rate, ratio * 10**log_rate, 0.3, width, chirp, 0.02], strict=True))
    values = np.array([values[name] for name in objective.parameters.names])
    pure = [BANDS]
    quick = objective.linearise(values, spectra=pure)
    vars(objective.workspace().projectors[0])["chirped_design"].parts[0].may_be_modal = 0
    general = objective.linearise(values, spectra=pure)
    sizes = np.sqrt(general.normal.diagonal())
    assert quick.loss == pytest.approx(general.loss, rel=1e-9)
    np.testing.assert_allclose((quick.normal - general.normal) / np.outer(sizes, sizes), 0, atol=1e-6)
    np.testing.assert_allclose((quick.gradient - general.gradient) / sizes / general.loss**0.5, 0, atol=1e-6)


def test_an_artefact_outside_the_readings_is_told_of():
    text = STEADY.replace("t0 ~", "t0 =").replace("w0 ~", "w0 =")
    result = fit(text, clean(species, BANDS, TRUE[:4]) + NOISE, artefact=True, time_window=(1.5, 30))
    assert any("no reading lies within the pulse" in each.message for each in result.findings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spectral_derivative": 1}, "Leave out spectral_derivative"),
        ({"noise": "flicker"}, "cannot take chirp"),
        *(({"method": each}, "gauss-newton") for each in ("sbe", "agdc", "wcr", "gram", "lm-par")),
    ],
)
def test_refusals(options, message):
    with pytest.raises(kinsym.KinsymError, match=message):
        fit(CHIRP, clean(species, BANDS) + NOISE, **options)


@pytest.mark.parametrize("heading", ["s1", "absorbance"])
def test_readings_with_no_wavelength_are_refused(heading):
    with pytest.raises(kinsym.KinsymError, match="wavelength"):
        kinsym.fit(CHIRP, kinsym.Data(TIMES, species(TRUE, 0)[:, :1], [heading]))


def test_complex_rates_and_the_artefact_under_repeated_pulses():
    """The readings span two pulses, of a cycle that leaks."""

    def design(p, w):
        centre = p[1] + p[2] * (AXIS[w] - 600) / 100
        rates, vectors = np.linalg.eig(p[0] * (np.roll(np.eye(3), 1, axis=0) - 1.5 * np.eye(3)))
        centres = centre + p[3] * np.arange(-20, 2)
        modes = np.array([sum(blurred(times, -rate, each, 0.1) for each in centres) for rate in rates])
        kinetics = ((vectors * np.linalg.inv(vectors)[:, 0]) @ modes).real
        return np.column_stack([*kinetics[:2], sum(artefact(times, each, 0.1)[:, 0] for each in centres)])

    text = "A -> B : k\nB -> C : k\nC -> A : k\n" + "".join(f"{name} -> 0 : k/2\n" for name in "ABC")
    text += "[A]0 = 1\nk ~ 1.1\nt0 ~ 0.32\nd1 ~ 0.38\nT ~ 3.01\n"
    text += "response gaussian(t0 + d1*(wavelength - 600)/100, 0.1), period T"
    times = np.linspace(-0.5, 4.5, len(TIMES))
    true = np.array([1.0, 0.3, 0.4, 3.0])
    values = clean(design, PURE[:3], true) + NOISE
    result = kinsym.fit(text, kinsym.Data(times, values, AXIS), dark="C", artefact=1)
    assert_agrees(result, ["k", "t0", "d1", "T"], ["A", "B", "artefact"], solve(design, true, values))


def test_trial_spectra_are_chirped():
    spectra = {"s1": (AXIS, BANDS[0]), "s2": (AXIS, BANDS[1])}
    made = PARSED.simulate_data(TIMES, dict(zip(NAMES, TRUE, strict=True)), spectra=spectra)
    np.testing.assert_allclose(made.values, clean(species, BANDS), atol=1e-12)
    with pytest.raises(kinsym.OptionError, match="its own wavelength"):
        PARSED.simulate_data(TIMES, {"wavelength": 550}, spectra=spectra)


def test_exported_spectra_serve_as_known_beside_their_artefact(tmp_path):
    values = clean(columns, PURE) + NOISE
    first = fit(CHIRP, values, artefact=True, baseline=True)
    first.to_csv(tmp_path)
    again = fit(CHIRP, values, artefact=True, baseline=True, known=tmp_path / "spectra.csv")
    assert again.ssq == pytest.approx(first.ssq, rel=1e-5) and again.dof == first.dof + 2 * len(AXIS)


@pytest.mark.parametrize(("words", "terms"), [("--artefact d.csv", "true"), ("--artefact 2 d.csv", "2")])
def test_a_file_after_the_flag_is_not_the_number_of_terms(words, terms, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = command.make_context("fit", ["m.kin", *words.split()]).params
    assert given["artefact"] == terms and list(given["data"]) == ["d.csv"]


@pytest.mark.parametrize("terms", [1, 3])
def test_an_artefact_that_the_data_lack_is_named_and_the_errors_cover_the_truth(terms):
    """With three terms the usual errors are several times too small."""
    for seed in range(4):
        values = np.random.default_rng(seed).normal(clean(species, BANDS), 0.003)
        result = fit(CHIRP, values, artefact=terms)
        assert all(
            abs(result.values[name] - true) < 3.5 * result.errors[name] for name, true in zip(NAMES, TRUE, strict=True)
        )
        if terms == 3:
            (finding,) = (each for each in result.findings if each.code == "weak-artefact")
            assert "no artefact" in finding.message


def test_automatic_profiles_of_a_large_problem_stop_and_say_so(monkeypatch):
    values = clean(species, BANDS) + 60 * NOISE
    whole = fit(CHIRP, values)
    assert any("follow the profile" in remark for remark in whole.remarks)
    monkeypatch.setattr(uncertainty, "_MOST_WORK", 0)
    part = fit(CHIRP, values)
    assert any("so slow" in remark for remark in part.remarks)
    linear = fit(CHIRP, values, intervals="linear").intervals
    for name in NAMES:
        for found, *either in zip(part.intervals[name], whole.intervals[name], linear[name], strict=True):
            assert min(abs(found - each) for each in either) < 1e-3 * part.errors[name]
