"""A model's own events and rules beside the tables, and what the tables leave out."""

import numpy as np
import pytest
from petab_tables import problem
from sbml.documents import document, event, reaction
from scipy import stats

import kinsym

PARAMETERS = "parameterId|lowerBound|upperBound|nominalValue|estimate\nk|0.01|100|1|true"


def model(*events, parameters=None, **parts):
    reactions = [reaction("loss", {"A": 1}, {}, "c*k*A"), reaction("gain", {}, {"A": 1}, "c*v")]
    return document({"A": 1}, reactions, {"k": 1, "v": 2, **(parameters or {})}, events=events, **parts)


def tables(*readings, **others):
    """Each reading is a formula and a time in the experiment e, and is measured as 0."""
    return {
        "parameter": PARAMETERS,
        "experiment": "experimentId|time|conditionId\ne|0|",
        "observable": "observableId|observableFormula|noiseFormula\n"
        + "\n".join(f"y{n}|{y}|1" for n, (y, _) in enumerate(readings)),
        "measurement": "observableId|experimentId|time|measurement\n"
        + "\n".join(f"y{n}|e|{t}|0" for n, (_, t) in enumerate(readings)),
        **others,
    }


def predicted(path):
    [residuals] = kinsym.fit(path, max_iterations=0).residuals.values()
    return (-np.nansum(residuals, axis=0)).tolist()


def test_triggers_are_looked_at_after_a_periods_changes(tmp_path):
    text = model(
        event("time >= 1", {"a": "v"}, delay="1"),
        event("time >= 1 && v < 3", {"b": "1"}),
        event("time >= T", {"d": "d + 1"}),
        event("time >= 1", {"f": "time"}, delay="T", early="false"),
        event("time >= 1", {"g": "v"}),
        parameters={"T": 1, **dict.fromkeys("abdfg", 0)},
    )
    given = tables(
        *((key, 5) for key in "abdfg"),
        condition="conditionId|targetId|targetValue\nlater|v|7\nlater|T|3",
        experiment="experimentId|time|conditionId\ne|0|\ne|1|later",
    )
    assert predicted(problem(tmp_path, 2, text, **given)) == pytest.approx([7, 0, 1, 4, 7])


def test_an_event_before_a_late_start_goes_by_its_initial_value(tmp_path):
    text = model(
        event("time >= 1", {"a": "time"}),
        event("time >= 1", {"b": "time"}, initialValue="true"),
        event("time >= 6", {"d": "time"}, initialValue="true"),
        parameters=dict.fromkeys("abd", 0),
    )
    given = tables(*((key, 7) for key in "abd"), experiment="experimentId|time|conditionId\ne|5|")
    assert predicted(problem(tmp_path, 2, text, **given)) == pytest.approx([5, 0, 6])


def test_what_an_event_changed_in_preequilibration_is_kept(tmp_path):
    given = tables(
        ("n", 0),
        condition="conditionId|v|n\nbefore|5|10\nafter|6|NaN",
        measurement="observableId|preequilibrationConditionId|simulationConditionId|time|measurement\ny0|before|after|0|0",
    )
    del given["experiment"]
    text = model(event("A > 3", {"n": "n + 1"}), parameters={"n": 0})
    assert predicted(problem(tmp_path, 1, text, **given)) == pytest.approx([11])


def test_an_estimated_parameter_that_the_model_changes_is_its_start(tmp_path):
    text = model(event("time >= 1", {"k": "2*k"}), parameters={"w": None}, rates={"v": "1"}, initial={"w": "10*k"})
    given = tables(("k", 2), ("v", 2), ("w", 2), parameter=f"{PARAMETERS}\nv|0|9|4|true")
    given["measurement"] = "observableId|experimentId|time|measurement\ny0|e|2|6\ny1|e|2|7\ny2|e|2|30"
    assert kinsym.fit(problem(tmp_path, 2, text, **given)).values == pytest.approx({"k": 3, "v": 5})


def test_a_problem_that_estimates_nothing_has_a_likelihood(tmp_path):
    path = problem(tmp_path, 2, model(), **tables(("A", 1), parameter=PARAMETERS.replace("true", "false")))
    result = kinsym.fit(path, max_iterations=0)
    assert result.log_likelihood == pytest.approx(stats.norm.logpdf(2 - np.exp(-1)))
    assert f"{result.log_likelihood:.4f}" in str(result)
    with pytest.raises(kinsym.FitError, match="no parameter is estimated"):
        kinsym.fit(path)


def test_a_column_of_the_other_version_is_a_finding(tmp_path):
    given = tables(
        ("A", 1), observable="observableId|observableFormula|noiseFormula|observableTransformation\ny0|A|1|log"
    )
    findings = dict(kinsym.fit(problem(tmp_path, 2, model(), **given), max_iterations=0).findings)
    assert "observableTransformation" in findings["ignored-column"]


def test_findings_advise_no_option_that_a_problem_refuses(tmp_path):
    times = np.linspace(0.1, 4, 40)
    readings = 2 - np.exp(-times) + np.random.default_rng(0).normal(0, 0.01, 40) + (np.arange(40) == 20)
    rows = "\n".join(f"y0|e|{t}|{y}" for t, y in zip(times, readings, strict=True))
    given = tables(
        observable="observableId|observableFormula|noiseFormula\ny0|A|0.01",
        measurement=f"observableId|experimentId|time|measurement\n{rows}",
    )
    findings = dict(kinsym.fit(problem(tmp_path, 2, model(), **given)).findings)
    assert "laplace" in findings["outlier"]
    assert "noise=" not in " ".join(findings.values())


def test_a_vessel_with_an_equilibrium_is_read_back(tmp_path):
    kin = "A + E <=> C : equilibrium 4\nC -> E + B : k\nk ~ 1\n[A]0 = 2\n[E]0 = 0.5\n"
    kin += "vessel V = 2\nfrom 1 to 3: feed 0.5 with A = 1"
    own = kinsym.parse(kin)
    result = kinsym.fit(own, own.simulate_data("0:6:13", noise=0.01, seed=1))
    result.to_petab(tmp_path / "p.yaml")
    assert kinsym.fit(tmp_path / "p.yaml").values["k"] == pytest.approx(result.values["k"], rel=1e-5)
