import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import kinsym

STORED = Path(__file__).with_name("format_1.json")  # never regenerate: whatever was saved must load for ever


def saved(record, folder):
    path = folder / "fit.json"
    path.write_text(record if isinstance(record, str) else json.dumps(record))
    return path


def test_the_stored_example_loads(tmp_path):
    result = kinsym.load_result(STORED)
    assert result.to_dict() == json.loads(STORED.read_text())
    assert result.values["k"] == pytest.approx(4.57709e-6, rel=1e-5) and result.dof == 12
    assert "4.58e-6" in str(result) and result.to_frame("residuals")["residual"].pow(2).sum() == pytest.approx(21.8667)
    assert result.model.simulate([39.0]).concentrations[0, 0] == pytest.approx(
        45.3 - result.residuals["no_oxidation"][-1, 0]
    )
    result.report(tmp_path / "fit.html")
    assert "<math" in (tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("case", ["spectral", "study", "odd_names"])
def test_a_saved_result_answers_as_the_fit_did(case, request, tmp_path):
    result = request.getfixturevalue(case)
    result.to_json(tmp_path / "fit.json")
    loaded = pickle.loads(pickle.dumps(kinsym.load_result(tmp_path / "fit.json")))
    assert loaded.to_dict() == result.to_dict() and str(loaded) == str(result) and repr(loaded) == repr(result)
    for name in ("values", "errors", "intervals", "derived", "findings", "history", "ssq", "n", "dof", "converged"):
        assert getattr(loaded, name) == getattr(result, name)
    np.testing.assert_array_equal(loaded.correlation, result.correlation)
    assert loaded.to_frame().equals(result.to_frame()) and loaded.model.text == result.model.text


def test_the_record_has_what_repeats_the_fit_but_no_matrix(spectral, examples):
    record = json.loads(json.dumps(spectral.to_dict(), allow_nan=False))
    assert record["mechanism"]["text"] == (examples / "abc.kin").read_text()
    assert record["versions"]["kinsym"] == kinsym.__version__ and len(record["sources"][0]["sha256"]) == 64
    assert len(record["experiments"][0]["spectra"]["traces"]) <= 5
    again = kinsym.fit(record["mechanism"]["text"], record["sources"][0]["name"], **record["options"])
    assert again.values == spectral.values


def test_unknown_keys_are_kept(oxidation, tmp_path):
    record = oxidation.to_dict() | {"laboratory": {"book": [1, None, "p. 4"]}}
    record["parameters"]["k"]["later"] = True
    kinsym.load_result(saved(record, tmp_path)).to_json(tmp_path / "again.json")
    assert kinsym.load_result(tmp_path / "again.json").to_dict() == record


def test_the_least_record_prints_and_reports(tmp_path):
    record = {"format": 1, "method": "gram", "converged": True, "ssq": 2.0, "n": 5, "dof": 4}
    result = kinsym.load_result(saved(record | {"parameters": {"k": {"value": 0.5, "error": None}}}, tmp_path))
    result.report(tmp_path / "fit.html")
    assert "0.5" in str(result) and len(result.to_csv(tmp_path / "tables")) == 2


def test_what_needs_the_data_says_so(spectral, tmp_path):
    loaded = kinsym.load_result(saved(spectral.to_dict(), tmp_path))
    for ask in (
        loaded.plot.residual_map,
        loaded.singular_values,
        lambda: loaded.profile("k1"),
        lambda: loaded.residuals,
    ):
        with pytest.raises(kinsym.KinsymError, match="saved result does not hold all the data"):
            ask()
    assert len(loaded.plot().get_axes()) == 3


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda record: record | {"format": 2}, "format 2.*Upgrade"),
        (lambda record: [record], "a list"),
        (lambda record: {"ssq": 1}, "states no format"),
        (lambda record: json.dumps(record)[:200], "not JSON"),
        (lambda record: record | {"ssq": float("nan")}, "NaN"),
        (lambda record: record | {"parameters": {"k": {"value": "1"}}}, "parameters.k.value"),
        (lambda record: record | {"correlation": [[1.0]]}, "correlation has the wrong length"),
    ],
)
def test_other_files_are_refused(oxidation, tmp_path, damage, message):
    with pytest.raises(kinsym.DataError, match=message):
        kinsym.load_result(saved(damage(oxidation.to_dict()), tmp_path))
