"""Which tables are series, and what the data give the model: inputs, a response, a time of inf. Nothing is compiled."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kinsym
from kinsym.data import gather
from kinsym.data.prepare.reconciling import reconcile
from kinsym.data.values import vocabulary_of

BINDING = "H + G <=> HG : equilibrium K\n[H]0 = 1\n[G]0 = 1\nobserve y = a*[HG] + tau"
DECAY = "A -> B : arrhenius(k, Ea, T, 298)\n[A]0 = 1\n"
BLURRED = "A -> 0 : k\n[A]0 = 1\nresponse measured(irf, shift)"


def study_of(text, data, **options):
    mechanism = kinsym.parse(text)._mechanism
    source = io.StringIO(data) if isinstance(data, str) else data
    study, resolved = gather(source, vocabulary_of(mechanism, []), options)
    reconcile(study, mechanism, resolved.concentration_unit)
    return study


def only_run(text, data, **options):
    (run,) = study_of(text, data, **options).experiments
    return run


def listed(columns):
    return {name: pytest.approx(values.tolist()) for name, values in columns.items()}


@pytest.mark.parametrize(
    "data",
    [
        "[G]0,y\n3,30\n1,10\n2,20\n1,11\n",
        "[G]₀;y\n3;30\n1;10\n2;20\n1;11\n",
        "Titration 4\n\nNo.,sample,[G]0,y\n1,a,3,30\n2,b,1,10\n3,c,2,20\n4,d,1,11\n",
        "[G]0 （mM）,y\n3,30\n1,10\n2,20\n1,11\n",
        "[H]0,[G]0,y\n1,3,30\n1,1,10\n1,2,20\n1,1,11\n",
        "[G]0,name,value\n3,y,30\n1,y,10\n2,y,20\n1,y,11\n",
        {"[G]0": [3, 1, 2, 1], "y": [30, 10, 20, 11]},
        pd.DataFrame({"[G]0": [3, 1, 2, 1], "y": [30, 10, 20, 11]}, index=[7, 2, 5, 3]),
        pd.DataFrame({"[G]0": [3, 1, 2, 1], "y": [30, 10, 20, 11]}).set_index("[G]0"),
        kinsym.Data([3, 1, 2, 1], [30, 10, 20, 11], ["y"], vary="[G]0"),
        kinsym.read({"[G]0": [3, 1, 2, 1], "y": [30, 10, 20, 11]}),
    ],
    ids=range(11),
)
def test_a_first_heading_that_names_a_value_makes_a_series(data):
    run = only_run(BINDING, data)
    assert listed(run.varying) == {"[G]0": [3, 1, 2, 1]}
    assert run.table.values.ravel().tolist() == [30, 10, 20, 11]
    assert run.series.at == np.inf


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("[G]0,400,410,420\n0,1,2,3\n2,4,5,6\n", {}),
        ("[G]0 \\ wavelength,400,410,420\n0,1,2,3\n2,4,5,6\n", {}),
        ("wavelength \\ [G]0,0,2\n400,1,4\n410,2,5\n420,3,6\n", {}),
        ("wavelength (nm) / [G]0,0,2\n400,1,4\n410,2,5\n420,3,6\n", {}),
        ("[G]0,0,2\n400,1,4\n410,2,5\n420,3,6\n", {}),
        ("wavelength,0,2\n400,1,4\n410,2,5\n420,3,6\n", {"vary": "[G]0"}),
        ("nm,0 mM,2000 µM\n400,1,4\n410,2,5\n420,3,6\n", {"vary": "[G]0"}),
        ("wavelength,first,second\n400,1,4\n410,2,5\n420,3,6\n", {"vary": "[G]0", "times": "0,2"}),
        (",400,410,420\n0,1,2,3\n2,4,5,6\n", {"vary": "[G]0"}),
    ],
)
def test_spectra_as_a_series_either_way_round(data, options):
    run = only_run(BINDING, data, **options)
    assert listed(run.varying) == {"[G]0": [0, 2]}
    assert run.spectra.wavelengths.tolist() == [400, 410, 420]
    assert run.spectra.values.tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("[G]0,time,y\n2,0,1\n2,1,2\n2,5,3\n", {}),
        ("tau (min),y\n0,1\n1,2\n5,3\n", {}),
        ("Tau,y\n0,1\n1,2\n5,3\n", {}),
        ("tau,0 s,1 s,5 s\n400,1,2,3\n410,1,2,3\n", {}),
        ("[G]0,0,1,5\n200,1,2,3\n", {"runs": "[G]0", "measured": "y", "time_axis": "across"}),
        ("tau,y\n0,1\n1,2\n5,3\n", {"time_column": "tau"}),
        ("[G]0,y\n2,1\n2,2\n2,3\n", {"times": "0,1,5"}),
        (pd.DataFrame({"[G]0": 2, "y": [1, 2, 3]}, index=[0.0, 1.0, 5.0]), {}),
    ],
)
def test_what_has_times_is_no_series(data, options):
    run = only_run(BINDING + "*t", data, **options)
    assert run.series is None
    assert run.times.tolist() == [0, 1, 5]


def test_further_columns_go_by_row_in_the_units_of_the_first():
    data = "[G]0 (mM),[H]0 (µM),tau,y\n0,500,7,1\n1,400,7,2\n2,300,7,3\n4,200,7,4\n"
    run = only_run(BINDING, data, exclude_times="0.5:1.5")
    assert listed(run.varying) == {"[G]0": [0, 2, 4], "[H]0": [0.5, 0.3, 0.2]}
    assert run.conditions == {"tau": 7}
    assert listed(run.at_times(np.array([1.0, 3.0])).varying)["[H]0"] == [0.4, 0.25]


def test_levels_of_a_second_value_are_curves_of_their_own():
    run = only_run(BINDING, {"[G]0": [1, 2, 3] * 2, "[H]0": [1] * 3 + [5] * 3, "y": range(6)})
    assert run.at_times(np.array([1.5, 2.5]), like=4).varying["[H]0"].tolist() == [5, 5]
    assert (np.diff(run.axis) > 0).all()


def test_columns_as_runs_are_each_a_series():
    runs = study_of(BINDING, "[G]0 (mM),1 mM,2 mM\n3,5,6\n1,7,8\n2,9,\n", runs="[H]0", measured="y").experiments
    assert [(run.conditions, run.times.tolist()) for run in runs] == [({"[H]0": 1}, [3, 1, 2]), ({"[H]0": 2}, [3, 1])]


def test_each_experiment_of_a_study_has_its_own_reading_time(tmp_path):
    (tmp_path / "a.csv").write_text("[G]0,y\n1,1\n2,2\n")
    (tmp_path / "b.csv").write_text("time (min),y\n1,1\n2,2\n")
    entries = ['data = "a.csv"\nat = 0', 'data = "a.csv"\nat = 2.5', 'data = "a.csv"', 'data = "b.csv"']
    (tmp_path / "s.toml").write_text("".join(f"[[experiment]]\n{entry}\n" for entry in entries))
    study = study_of(BINDING + "\nunits s", tmp_path / "s.toml")
    assert [run.series and run.series.at for run in study.experiments] == [0, 150, np.inf, None]
    assert study.experiments[0].times.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "data", "options", "words"),
    [
        (BINDING, "[G]0,y\n1,1\n1,2\n", {}, "the same in every row"),
        (BINDING, "[G]0,[H]0,y\n1,1,1\n2,,2\n3,2,2\n", {}, r"\[H\]0 is blank in row 2"),
        (BINDING, "[G]0,y\n1,1\ninf,2\n", {}, "not a number"),
        (BINDING, "G,y\n1,1\n2,2\n", {}, r"its own \[G\]0, give that as vary"),
        (BINDING + "+ delay", "delay (s),y\n1,1\n2,2\n", {}, "Say which column is time"),
        (BINDING, "G0,y\n1,1\n2,2\n", {}, r"can hardly be time.*its own \[G\]0"),
        (BINDING, "[G]0,[H]0,y\nNA,1,7\n1,2,8\n2,3,9\n", {}, ":2: this row has values but nothing under"),
        (BINDING, "x,y\n1,1\n2,2\n", {"vary": "[g]"}, "no such value"),
        (BINDING, "[G]0,y\n1,1\n2,2\n", {"time_zero": 1}, "time_zero cannot apply"),
        (BINDING, "[G]0,y\n1,1\n2,2\n", {"initial": "first"}, "initial cannot apply"),
        (BINDING, "[G]0,y\n1,1\n2,2\n", {"set": {"[G]0": 1}}, "has no effect"),
        (BINDING, "time,y\n1,1\n2,2\n", {"at": 0}, "at cannot apply"),
        (BINDING, "time,y\n1,1\n2,2\n", {"vary": "[G]0"}, "has a column of time"),
        ("A -> B : k\nobserve v = d[B]/dt", "[A]0,v\n1,1\n2,2\n", {}, "give at as 0"),
        (BLURRED, "[A]0,A\n1,1\n2,2\n", {}, "response blurs"),
        (BLURRED, "time,A\n1,1\n2,2\n", {}, "no such values"),
        (BLURRED, "time,A,irf\n1,1,0\n2,2,0\n", {}, "area above zero"),
        (DECAY, "time,A\n1,1\n2,2\n", {"response": ([0, 1], [1, 1])}, "response cannot apply"),
        (DECAY + "input T", "time,A,Temp\n0,1,300\n1,2,301\n", {}, "no column gives its values"),
        (
            DECAY + "input T",
            "time,A,T\n0,1,300\n1,2,301\n2,2,302\n0.1,1,310\n1.1,2,311\n2.1,2,312\n",
            {},
            "begin again",
        ),
    ],
)
def test_refusals(text, data, options, words):
    with pytest.raises(kinsym.KinsymError, match=words):
        study_of(text, data, **options)


def test_an_input_is_logged_whole_and_in_kelvin():
    data = "time (min),A,T (°C)\n0,1,25\n1,,26\n2,0.5,\n3,0.3,30\n4,0.2,31\n"
    study = study_of(DECAY + "input T", data, time_window="100:200", time_unit="s")
    (run,) = study.experiments
    assert run.times.tolist() == [120, 180]
    assert run.logged["T"].times.tolist() == [0, 60, 180, 240]
    assert run.logged["T"].values == pytest.approx([298.15, 299.15, 303.15, 304.15])
    assert not (run.conditions or study.ignored or study.doubts)


def test_an_input_that_holds_still_tells_runs_apart():
    runs = study_of(DECAY + "input T", {"time": [0, 1, 2] * 2, "A": range(6), "T": [300] * 3 + [310] * 3}).experiments
    assert [(run.conditions, run.logged) for run in runs] == [({"T": 300}, {}), ({"T": 310}, {})]


def test_two_values_at_one_time_are_a_jump():
    log = only_run(DECAY + "input T", {"time": [0, 1, 1, 2], "A": range(4), "T": [300, 300, 320, 320]}).logged["T"]
    assert np.interp([0.999, 1], *log).tolist() == [300, 320]


def test_wells_share_a_log_and_a_short_one_is_doubted():
    data = "time,T,A1,A2\n0,300,1,\n1,300.2,2,3\n2,300.4,,4\n9,,1,1\n"
    study = study_of(DECAY + "input T", data, runs="columns", measured="A")
    assert [run.logged["T"].values.tolist() for run in study.experiments] == [[300, 300.2, 300.4]] * 2
    assert "only from time 0 to 2" in study.doubts[0]


def test_a_response_follows_the_time_zero_and_unit_but_not_the_window(tmp_path):
    options = {"time_zero": 1, "time_unit": "ps", "time_window": "500:"}
    own = only_run(BLURRED, "time (ns),A,IRF\n0,1,0\n1,1,5\n2,3,1\n3,2,0\n", **options)
    (tmp_path / "irf.txt").write_text("time (ns)\tcounts\n0\t0\n1\t5\n2\t1\n3\t0\n")
    other = only_run(BLURRED, "time (ns),A\n2,3\n3,2\n", response=tmp_path / "irf.txt", **options)
    for run in (own, other):
        assert run.times.tolist() == [1000, 2000]
        assert [each.tolist() for each in run.logged["irf"]] == [[-1000, 0, 1000, 2000], [0, 5, 1, 0]]


@given(
    st.sampled_from(["inf", "Inf", "∞", "infinity"]), st.integers(0, 4), st.sampled_from(["{}", "{} min", "0:0{}:00"])
)
def test_the_steady_state_may_stand_in_any_row(word, row, form):
    times = [form.format(minute) for minute in range(4)]
    times.insert(row, word)
    data = kinsym.read(io.StringIO("time (min),A\n" + "".join(f"{time},{k}.5\n" for k, time in enumerate(times))))
    assert data.times.tolist() == np.insert(np.arange(4.0), row, np.inf).tolist()
    assert data.values.ravel().tolist() == [k + 0.5 for k in range(5)]


@pytest.mark.parametrize(
    "data",
    [
        "wavelength,0,10,inf\n400,1,2,3\n410,4,5,6\n420,7,8,9\n",
        "nm,0 s,10 s,∞\n400,1,2,3\n410,4,5,6\n420,7,8,9\n",
        pd.DataFrame({"time": [0, 10, np.inf], 400: [1, 2, 3], 410: [4, 5, 6], 420: [7, 8, 9]}),
    ],
)
def test_the_steady_state_among_spectra(data):
    read = kinsym.read(io.StringIO(data) if isinstance(data, str) else data)
    assert read.times.tolist() == [0, 10, np.inf]
    assert read.values[-1].tolist() == [3, 6, 9]
