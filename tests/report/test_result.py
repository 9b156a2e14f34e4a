import csv
import pickle
import subprocess
import sys

import numpy as np
import pytest

import kinsym


def public(thing):
    return " ".join(sorted(name for name in dir(thing) if not name.startswith("_")))


def test_the_public_surface(oxidation):
    assert public(kinsym) == (
        "Data DataError FitError KinsymError MechanismError Model OptionError Result SolveError "
        "compare design discover fit fit_each load load_result look parse read"
    )
    assert all(callable(getattr(kinsym, name)) for name in kinsym.__all__)
    assert public(kinsym.Model) == (
        "closed_form conservation_laws describe jacobian observables odes orders parameters save simulate "
        "simulate_data species stoichiometry text warnings"
    )
    assert public(kinsym.Result) == (
        "bands converged correlation covariance decay_spectra derived dof ellipse errors findings history intervals "
        "lifetimes log_likelihood method model "
        "model_of n nonlinearity plot profile remarks report residuals robust_errors "
        "singular_values spectra ssq to_csv to_dict to_frame "
        "to_json to_petab to_sbml values"
    )
    assert public(oxidation.plot) == (
        "agreement arrhenius artefact concentrations decay_spectra distribution ellipse fit history inputs map plate "
        "profile residual_map singular_values spectra spectra_over_time"
    )


def test_the_published_figures(oxidation):
    assert (oxidation.n, oxidation.dof, oxidation.method) == (14, 12, "gauss-newton")
    assert oxidation.correlation[0, 1] == pytest.approx(0.656, abs=1e-3)
    assert oxidation.covariance[1, 1] == pytest.approx(5.463e-5**2, rel=1e-3)
    assert oxidation.intervals["k"] == pytest.approx(4.57709e-6 + 2.1788 * 1.571e-7 * np.array([-1, 1]), rel=1e-4)
    assert oxidation.history[0]["parameters"] == pytest.approx({"k": 1e-6, "K": 1e-4})
    assert oxidation.history[-1]["ssq"] == pytest.approx(21.8667, rel=1e-5)


def test_residuals_keep_the_order_of_the_rows(decay):
    data, result = decay
    expected = data.values[:, 0] - np.exp(-result.values["k"] * data.times)
    np.testing.assert_allclose(result.residuals["run"][:, 0], expected, atol=1e-12)
    table = result.to_frame("residuals")
    assert list(table["time"]) == [5, 0, 0, 2, 2, 10]
    np.testing.assert_allclose(table["residual"], expected[:-1], atol=1e-12)


def test_derived_values_and_curves_follow_the_formula(decay):
    result = decay[1]
    k, error = result.values["k"], result.errors["k"]
    assert result.derived["half"] == pytest.approx((np.log(2) / k, np.log(2) / k**2 * error))
    curve = result.to_frame("curves").query("species == 'A'")
    np.testing.assert_allclose(curve["value"], np.exp(-k * curve["time"]), rtol=1e-10)
    assert result.bands([3.0])["A"].high[0] == pytest.approx(np.exp(-3 * k) * (1 + 2.5706 * 3 * error), rel=1e-5)
    assert list(result.to_frame()["kind"]) == ["fitted", "derived", "fixed"]


def test_spectra_and_their_residuals(spectral, examples):
    data = kinsym.read(examples / "abc_spectra.csv")
    concentrations = spectral.model.simulate(data.times).concentrations
    pure = np.linalg.lstsq(concentrations, data.values)[0]
    np.testing.assert_allclose(spectral.spectra["B"].values, pure[1], atol=1e-9)
    np.testing.assert_allclose(spectral.to_frame("spectra")[["A", "B", "C"]], pure.T, atol=1e-9)
    np.testing.assert_allclose(spectral.residuals["abc_spectra"], data.values - concentrations @ pure, atol=1e-9)
    assert spectral.to_frame("residuals")["residual"].pow(2).sum() == pytest.approx(spectral.ssq)


def test_exported_spectra_serve_as_known_ones(spectral, examples, tmp_path):
    spectral.to_csv(tmp_path)
    again = kinsym.fit(examples / "abc.kin", examples / "abc_spectra.csv", known=tmp_path / "spectra.csv")
    assert again.ssq == pytest.approx(spectral.ssq) and again.dof == again.n - 2


def test_no_cell_is_a_formula(odd_names, tmp_path):
    cells = []
    for path in odd_names.to_csv(tmp_path / "new"):
        with open(path, encoding="utf-8-sig", newline="") as file:
            cells += [cell for row in csv.reader(file) for cell in row]
    assert "'@k</td>" in cells and r"'=$\bad{$&_%" in cells
    for cell in cells:
        if cell.startswith(("=", "+", "-", "@")):
            assert float(cell) < 0


def test_a_value_that_differs_between_experiments_is_never_assumed(study, tmp_path):
    with pytest.raises(kinsym.OptionError, match="no value for T"):
        study.model.simulate([1.0])
    with pytest.raises(kinsym.OptionError, match="differ in T. Name one"):
        study.to_sbml(tmp_path / "fit.xml")
    study.to_sbml(tmp_path / "fit.xml", "315K")
    k = study.values["k1"] * np.exp(-1000 * study.values["Ea1"] / 8.314462618 * (1 / 315 - 1 / 300))
    for model in (study.model_of("315K"), kinsym.load(tmp_path / "fit.xml")):
        assert model.simulate([10.0]).concentrations[0, 0] == pytest.approx(np.exp(-10 * k), rel=1e-6)


def test_an_input_is_never_replaced(examples, tmp_path):
    for name in ("abc.kin", "abc.csv"):
        (tmp_path / name).write_bytes((examples / name).read_bytes())
    result = kinsym.fit(tmp_path / "abc.kin", tmp_path / "abc.csv")
    for write, name in ((result.to_json, "abc.csv"), (result.report, "abc.csv"), (result.model.save, "abc.kin")):
        with pytest.raises(kinsym.OptionError, match="would replace the input"):
            write(tmp_path / name)


def test_results_pickle(spectral):
    assert pickle.loads(pickle.dumps(spectral)).to_dict() == spectral.to_dict()


def test_the_record_is_the_callers_own(oxidation):
    oxidation.to_dict()["parameters"]["k"]["value"] = 0
    oxidation.history[0]["ssq"] = 0
    assert oxidation.to_dict()["parameters"]["k"]["value"] > 0 and oxidation.history[0]["ssq"] > 0


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda result: result.to_frame("residual"), "Did you mean 'residuals'"),
        (lambda result: result.to_frame("spectra"), "not to spectra"),
        (lambda result: result.bands([1.0]), "several experiments. Name one"),
        (lambda result: result.model_of("285"), "Did you mean '285K'"),
    ],
)
def test_a_wrong_request_is_explained(study, ask, message):
    with pytest.raises(kinsym.KinsymError, match=message):
        ask(study)


def test_a_cached_fit_imports_nothing_heavy(oxidation, examples):
    arguments = ["fit", str(examples / "no_oxidation.kin"), str(examples / "no_oxidation.csv"), "--json", "-"]
    code = f"import sys; from kinsym.cli import run; run({arguments}); print(*sys.modules, file=sys.stderr)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr.split()
    assert "numpy" in loaded
    assert set(loaded) & {"scipy.stats", "scipy.optimize", "scipy.integrate"} == set()
    assert set(loaded) & {"sympy", "numba", "pandas", "matplotlib", "rich", "jinja2"} == set()
