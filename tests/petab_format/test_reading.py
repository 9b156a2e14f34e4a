"""Log-likelihoods and optima of small problems, against formulas and scipy."""

import json
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from petab_tables import MATH, MODEL, problem, state
from scipy import optimize, stats

import kinsym
from kinsym.cli import run
from kinsym.exchange.petab.formulas import read_formula, write_formula
from kinsym.exchange.sbml.translation import Translation
from kinsym.fitting import pose_petab
from kinsym.language.formula import Call, Name, Number
from kinsym.language.formula.evaluation import number_value
from kinsym.search.multistart import Search

normal = stats.norm.logpdf
PARAMETERS_1 = "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate"
PARAMETERS_2 = "parameterId|lowerBound|upperBound|nominalValue|estimate"
SIMPLE = {
    "parameter": f"{PARAMETERS_2}\nkf|0.01|100|0.5|true",
    "observable": "observableId|observableFormula|noiseFormula\ny|A|0.5",
    "measurement": "observableId|time|measurement\ny|1|1.9\ny|2|1.2\ny|4|0.9",
}


def at_nominal(path):
    return kinsym.fit(path, max_iterations=0).log_likelihood


def test_conditions_set_amounts_concentrations_sizes_and_parameters(tmp_path):
    path = problem(
        tmp_path,
        1,
        parameter=[f"{PARAMETERS_1}\nfast|log10|0.01|10|1.5|1", f"{PARAMETERS_1}\nt|lin|1|9|0.5|1\nkr|lin|||0.3|0"],
        condition=["conditionId|A|B|kf\none|NaN|4|fast\ntwo|t|NaN|0.1", "conditionId|cell\nthree|5"],
        observable="observableId|observableFormula|noiseFormula\nnoise|A + B|0.5",
        measurement="observableId|simulationConditionId|time|measurement\n"
        "noise|one|1|7\nnoise|one|1|8\nnoise|two|2|2\nnoise|three|3|7",
    )
    one = sum(state(1, b=4, kf=1.5, kr=0.3))
    two = sum(state(2, a=0.5, kf=0.1, kr=0.3))  # the nominal value of t is below its bounds, and is used
    three = sum(state(3, a=6 / 5, b=2.5, kr=0.3, cell=5))
    assert at_nominal(path) == pytest.approx(normal([7, 8, 2, 7], [one, one, two, three], 0.5).sum())
    parameters = pose_petab(path, {}).objective.parameters
    assert [[parameters.names[j] for j in own] for own in parameters.of_experiment] == [["fast"], ["t"], []]
    assert parameters.start.tolist() == [1.5, 1.0]


def test_every_noise_with_placeholders_that_vary_by_time(tmp_path):
    path = problem(
        tmp_path,
        1,
        parameter=f"{PARAMETERS_1}\ngain|lin|0|9|2|1\ns|log10|0.01|9|0.3|1",
        condition="conditionId\nc",
        observable="""observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution
            u|observableParameter1_u * A|noiseParameter1_u + noiseParameter2_u * u||
            v|A|s|log10|normal
            w|B|s|lin|laplace
            x|B|0.2|log|laplace
            z|log(A, 2) + piecewise(1, time > 1.5, 0)|2 * noiseParameter1_z||""",
        measurement="""observableId|simulationConditionId|time|measurement|observableParameters|noiseParameters
            u|c|1|3|gain|s;0.1
            u|c|2|4|3|0.4;s
            v|c|1|2
            w|c|1|4
            x|c|2|5
            z|c|1|1||0.1
            z|c|2|1||0.2""",
    )
    (a1, b1), (a2, b2) = state(1), state(2)
    expected = [
        normal(3, 2 * a1, 0.3 + 0.1 * 2 * a1),
        normal(4, 3 * a2, 0.4 + 0.3 * 3 * a2),
        stats.lognorm.logpdf(2, 0.3 * math.log(10), scale=a1),
        stats.laplace.logpdf(4, b1, 0.3),
        stats.loglaplace.logpdf(5, 1 / 0.2, scale=b2),
        normal(1, math.log2(a1), 0.2),
        normal(1, math.log2(a2) + 1, 0.4),
    ]
    assert at_nominal(path) == pytest.approx(sum(expected))


def test_preequilibration_in_some_experiments_and_a_steady_reading(tmp_path):
    follower = f'<initialAssignment symbol="kr">{MATH.format("<apply><divide/><ci>kf</ci><cn>2</cn></apply>")}'
    assignments = f"<listOfInitialAssignments>{follower}</initialAssignment></listOfInitialAssignments>"
    path = problem(
        tmp_path,
        1,
        MODEL.replace("<listOfReactions>", assignments + "<listOfReactions>"),
        parameter=f"{PARAMETERS_1}\ndose|lin|0|9|4|1",
        condition="conditionId|kf|A|B\nrest|0.1|1|NaN\npulse|NaN|dose|NaN",
        observable="observableId|observableFormula|noiseFormula\ny|B|0.5",
        measurement="observableId|preequilibrationConditionId|simulationConditionId|time|measurement\n"
        "y|rest|pulse|0|2\ny|rest|pulse|1|5\ny|rest|pulse|inf|6\ny||pulse|1|4",
    )
    rested = state(math.inf, a=1, kf=0.1, kr=0.05)[1]
    after = [state(t, a=4, b=rested, kr=0.35)[1] for t in (0, 1, math.inf)]
    assert at_nominal(path) == pytest.approx(normal([2, 5, 6, 4], [*after, state(1, a=4, kr=0.35)[1]], 0.5).sum())


def test_periods_with_formulas_a_late_start_and_a_new_size(tmp_path):
    path = problem(
        tmp_path,
        2,
        parameter=f"{PARAMETERS_2}\nforward|0|9|0.4|true\nextra|0|9|1.5|true",
        mapping="petabEntityId|modelEntityId\nforward|kf\nback|kr\nnote|",
        condition="conditionId|targetId|targetValue\n"
        "first|A|extra / 3\ntop|A|A + extra * time\nswell|cell|2 * cell\nslow|back|0.05",
        experiment="experimentId|time|conditionId\ne|2|top\ne|-1|first\ne|2|swell\ne|3|slow\nf|5|",
        observable="observableId|observableFormula|noiseFormula\na|A|0.5\nb|B|0.5",
        measurement="observableId|experimentId|time|measurement\na|e|0|1\na|e|2|3\nb|e|2|1\nb|e|4|8\na|f|6|2\na||1|2",
    )
    a, b = state(3, a=0.5, kf=0.4)
    later = state(1, *state(1, a + 3, b, kf=0.4, cell=4), kf=0.4, kr=0.05, cell=4)
    plain = state(1, kf=0.4)[0]
    expected = [state(1, a=0.5, kf=0.4)[0], a + 3, b, later[1], plain, plain]
    assert at_nominal(path) == pytest.approx(normal([1, 3, 1, 8, 2, 2], expected, 0.5).sum())


def best_kf(log_prior, bounds=(0.01, 100)):
    def loss(kf):
        return -normal([1.9, 1.2, 0.9], [state(t, kf=kf)[0] for t in (1, 2, 4)], 0.5).sum() - log_prior(kf)

    return optimize.minimize_scalar(loss, bounds=(bounds[0], min(bounds[1], 3)), options={"xatol": 1e-9}).x


@pytest.mark.parametrize(
    ("kind", "numbers", "law"),
    [
        ("normal", "1;0.2", stats.norm(1, 0.2)),
        ("laplace", "1.5;0.3", stats.laplace(1.5, 0.3)),
        ("laplace", "0.8;0.01", stats.laplace(0.8, 0.01)),
        ("cauchy", "1;0.5", stats.cauchy(1, 0.5)),
        ("log-normal", "0.1;0.4", stats.lognorm(0.4, scale=math.exp(0.1))),
        ("log-laplace", "0.3;0.5", stats.loglaplace(2, scale=math.exp(0.3))),
        ("gamma", "6;0.3", stats.gamma(6, scale=0.3)),
        ("chisquare", "5", stats.chi2(5)),
        ("exponential", "0.2", stats.expon(scale=0.2)),
        ("rayleigh", "0.3", stats.rayleigh(scale=0.3)),
        ("log-uniform", "0.1;2", stats.loguniform(0.1, 2)),
        ("uniform", "0.9;2", stats.uniform(0.9, 1.1)),
    ],
)
def test_a_prior_moves_the_optimum_and_stays_out_of_the_likelihood(tmp_path, kind, numbers, law):
    table = f"{PARAMETERS_2}|priorDistribution|priorParameters\nkf|0.01|100|0.5|true|{kind}|{numbers}"
    result = kinsym.fit(problem(tmp_path, 2, **SIMPLE | {"parameter": table}))
    kf = result.values["kf"]
    assert result.converged
    assert kf == pytest.approx(best_kf(law.logpdf, np.clip(law.support(), 0.01, 100)), rel=2e-4)
    assert result.log_likelihood == pytest.approx(
        normal([1.9, 1.2, 0.9], [state(t, kf=kf)[0] for t in (1, 2, 4)], 0.5).sum()
    )


def test_a_prior_on_the_parameters_scale_is_a_density_of_its_logarithm(tmp_path):
    tables = {
        "parameter": f"{PARAMETERS_1}|objectivePriorType|objectivePriorParameters\n"
        "kf|log10|0.01|100||1|parameterScaleNormal|0.2;0.1",
        "condition": "conditionId\nc",
        "measurement": "observableId|simulationConditionId|time|measurement\ny|c|1|1.9\ny|c|2|1.2\ny|c|4|0.9",
    }
    result = kinsym.fit(problem(tmp_path, 1, **SIMPLE | tables))  # with no nominal value
    assert result.values["kf"] == pytest.approx(best_kf(lambda kf: normal(math.log10(kf), 0.2, 0.1)), rel=1e-4)


def test_noise_in_the_logarithm_is_fitted_with_the_constants(tmp_path):
    times = np.linspace(0.2, 4, 15)
    readings = [state(t)[0] for t in times] * np.exp(np.random.default_rng(1).laplace(0, 0.1, 15))
    path = problem(
        tmp_path,
        2,
        parameter=f"{PARAMETERS_2}\nkf|0.01|100|0.3|true\ns|0.001|10|1|true",
        observable="observableId|observableFormula|noiseFormula|noiseDistribution\ny|A|s|log-laplace",
        measurement="observableId|time|measurement\n"
        + "\n".join(f"y|{t}|{y}" for t, y in zip(times, readings, strict=True)),
    )
    best = optimize.minimize_scalar(
        lambda kf: np.abs(np.log(readings / [state(t, kf=kf)[0] for t in times])).mean(), bounds=(0.1, 3)
    )
    for options in ({}, {"starts": 4}):
        assert kinsym.fit(path, **options).values == pytest.approx({"kf": best.x, "s": best.fun}, rel=2e-3)


def test_the_noise_is_found_from_a_start_a_billion_times_too_large(tmp_path):
    tables = {
        "parameter": f"{PARAMETERS_2}\ngain|0.001|1e12|1e9|true\ns|0.001|1e12|1e9|true",
        "observable": "observableId|observableFormula|noiseFormula\ny|gain * A|s",
    }
    gain, squares, *_ = np.linalg.lstsq(np.array([[state(t)[0]] for t in (1, 2, 4)]), [1.9, 1.2, 0.9])
    result = kinsym.fit(problem(tmp_path, 2, **SIMPLE | tables))
    assert result.values == pytest.approx({"gain": gain[0], "s": math.sqrt(squares[0] / 3)}, rel=1e-3)


def test_random_starts_fill_the_decades_between_the_bounds(tmp_path):
    objective, options, _ = pose_petab(problem(tmp_path, 2, **SIMPLE), {"starts": 41})
    nominal, *drawn = np.ravel(Search(objective, options)._starts(41, 0, 0.0))
    assert nominal == 0.5
    assert np.histogram(np.log10(drawn), bins=4, range=(-2, 2))[0].tolist() == [10] * 4


def test_the_command_line_fits_saves_and_writes_the_problem_again(tmp_path, capsys):
    path = problem(tmp_path, 2, **SIMPLE)
    saved, again = tmp_path / "fit.json", tmp_path / "again.yaml"
    assert run(["fit", str(path), "--json", str(saved), "--export", str(again)]) == 0
    record = json.loads(saved.read_text())
    assert f"log-likelihood is {record['log_likelihood']:.4f}" in capsys.readouterr().out
    assert record["parameters"]["kf"]["value"] == pytest.approx(best_kf(lambda kf: 0), rel=1e-5)
    assert at_nominal(again) == pytest.approx(record["log_likelihood"], abs=1e-9)
    assert kinsym.load_result(saved).model.observables == ["y"]
    assert run(["fit", str(path), "--json", str(tmp_path / "measurement0.tsv")]) == 2
    assert run(["fit", str(path), str(saved)]) == 2


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"observable": "observableId|observableFormula|noiseFormula\ny|a|1"}, r"observable0.tsv:2: a is .* 'A'"),
        ({"observable": "observableId|observableFormula|noiseFormula\ny|__import__('os')|1"}, "cannot be read"),
        ({"observable": "observableId|observableFormula|noiseFormula\ny|y + 1|1"}, "depends on itself"),
        ({"observable": "observableId|observableFormula|noiseFormula\ny|A|0"}, "must be a number above 0"),
        ({"observable": "observableId,observableFormula,noiseFormula"}, "set apart by tabs"),
        ({"measurement": "observableId|time|measurement\ny|-1|1"}, "before the experiment starts"),
        ({"measurement": "observableId|time|measurement|noiseParameters\ny|1|1|2"}, "has 1 value, and y takes 0"),
        ({"measurement": "observableId|experimentId|time|measurement\ny|e|1|1"}, "experiment table has no 'e'"),
        ({"parameter": f"{PARAMETERS_2}\nkf|2|1|1|true"}, "leave no room"),
        ({"parameter": f"{PARAMETERS_2}\nA|0|1|1|true"}, "A is not a constant"),
        ({"parameter": f"{PARAMETERS_2}|priorDistribution\nkf|0|1|1|true|beta"}, "no prior 'beta'"),
        ({"parameter": [SIMPLE["parameter"], f"{PARAMETERS_2}\nkf|0|1|1|true"]}, "already defined otherwise"),
    ],
)
def test_a_fault_is_refused_at_its_row(tmp_path, tables, message):
    with pytest.raises(kinsym.DataError, match=message):
        kinsym.fit(problem(tmp_path, 2, **SIMPLE | tables))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("'model.xml'", "'file://{folder}/model.xml'", "only local files"),
        ("'parameter0.tsv'", "'file://{folder}/parameter0.tsv'", "only local files"),
        ("'sbml'", "'pysb'", "its model is in pysb"),
        ("'2.0.0'", "'3.0.0'", "not a PEtab problem"),
        ("'2.0.0'", "'2.0.0', 'extensions': {{'sciml': {{'version': '1', 'required': true}}}}", "extension sciml"),
        ("'observable_files'", "'observables'", "not a valid PEtab problem"),
    ],
)
def test_a_listing_that_cannot_be_followed_is_refused(tmp_path, old, new, message):
    path = problem(tmp_path, 2, **SIMPLE)
    path.write_text(path.read_text().replace(old, new.format(folder=tmp_path.as_posix())))
    with pytest.raises(kinsym.DataError, match=message):
        kinsym.fit(path)


def test_a_problem_is_translated_again_only_when_a_file_changes(tmp_path, monkeypatch):
    path = problem(tmp_path, 2, **SIMPLE)
    first = at_nominal(path)
    with monkeypatch.context() as patched:
        patched.setattr("kinsym.exchange.petab.files.library", None)
        assert at_nominal(path) == first
    problem(tmp_path, 2, **SIMPLE | {"measurement": "observableId|time|measurement\ny|1|2"})
    assert at_nominal(path) == pytest.approx(normal(2, state(1, kf=0.5)[0], 0.5))


def test_a_period_comes_after_settling_and_before_the_models_own_event(tmp_path):
    time = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
    event = f"""<listOfEvents><event useValuesFromTriggerTime="false">
        <trigger initialValue="true" persistent="true">{MATH.format(f"<apply><geq/>{time}<cn>2</cn></apply>")}</trigger>
        <priority>{MATH.format("<cn>5</cn>")}</priority><listOfEventAssignments><eventAssignment variable="A">
        {MATH.format("<apply><times/><ci>A</ci><cn>2</cn></apply>")}</eventAssignment></listOfEventAssignments>
        </event></listOfEvents></model>"""
    tables = {
        "condition": "conditionId|targetId|targetValue\ntop|A|A + 1",
        "experiment": "experimentId|time|conditionId\ne|-inf|\ne|1|top\ne|2|top",
        "measurement": "observableId|experimentId|time|measurement\ny|e|1|2\ny|e|2|5",
    }
    a, b = state(math.inf, kf=0.5)
    expected = [a + 1, 2 * (state(1, a + 1, b, kf=0.5)[0] + 1)]
    path = problem(tmp_path, 2, MODEL.replace("</model>", event), **SIMPLE | tables)
    assert at_nominal(path) == pytest.approx(normal([2, 5], expected, 0.5).sum())


def test_initial_values_see_the_start_time_and_a_reactions_own_parameter_can_be_mapped(tmp_path):
    time = MATH.format('<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>')
    initial = (
        f'<listOfInitialAssignments><initialAssignment symbol="A">{time}</initialAssignment></listOfInitialAssignments>'
    )
    local = '<listOfLocalParameters><localParameter id="kf" value="9"/></listOfLocalParameters></kineticLaw>'
    path = problem(
        tmp_path,
        2,
        MODEL.replace("<listOfReactions>", initial + "<listOfReactions>").replace("</kineticLaw>", local),
        parameter=f"{PARAMETERS_2}\nown|0|9|0.4|true",
        mapping="petabEntityId|modelEntityId\nown|step.kf",
        condition="conditionId|targetId|targetValue\nc|gain|2\nd|gain|3",
        experiment="experimentId|time|conditionId\ne|5|c\nf|2|d",
        observable="observableId|observableFormula|noiseFormula\ny|gain * A|0.5",
        measurement="observableId|experimentId|time|measurement\ny|e|6|7\ny|f|3|4",
    )
    expected = [2 * state(1, a=5, kf=0.4)[0], 3 * state(1, a=2, kf=0.4)[0]]
    assert at_nominal(path) == pytest.approx(normal([7, 4], expected, 0.5).sum())


def test_options_on_data_and_noise_are_refused(tmp_path):
    path = problem(tmp_path, 2, **SIMPLE)
    with pytest.raises(kinsym.OptionError, match="sigma cannot apply to a PEtab problem"):
        kinsym.fit(path, sigma=1)
    expected = normal([1.9, 1.2, 0.9], [state(t, kf=0.5, kr=1)[0] for t in (1, 2, 4)], 0.5).sum()
    assert kinsym.fit(path, set={"kr": 1}, max_iterations=0).log_likelihood == pytest.approx(expected)


FORMULAS = st.recursive(
    st.sampled_from([Name("x"), Number(2.5), Number(-0.5)]),
    lambda inner: (
        st.builds(Call, st.sampled_from(["+", "*", "/", "^", "min"]), st.tuples(inner, inner))
        | st.builds(Call, st.sampled_from(["neg", "sqrt", "log10", "atan", "abs", "step"]), st.tuples(inner))
    ),
    max_leaves=5,
)


@given(FORMULAS)
@settings(max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
def test_a_written_formula_reads_back_with_its_value(formula):
    value = number_value(formula, lambda leaf: 1.3)
    if not math.isnan(value):
        back = Translation({}, Name, Name).formula(read_formula(write_formula(formula)))
        assert number_value(back, lambda leaf: 1.3) == pytest.approx(value)
