"""Sliders and fits write into the user's text, and the preview draws what that text says."""

import math
import pickle
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kinsym
from kinsym.app import examples, jobs, remembered
from kinsym.app.constants import typed_value, with_constant
from kinsym.app.editor import examined
from kinsym.app.preview import _reader_for, preview, time_shift
from kinsym.app.questions import question_of, remedies_in
from kinsym.app.retiming import retimed
from kinsym.app.work import Work

LINES = [
    "",
    "k = 2",
    "k~?",
    "k ~ 2 in [0, 1e9]  # why",
    "k ~ 2 ± 3% in [0, 1e9]",
    "k = log(2)/30",
    "k ~ 3.2 × 10^4 min⁻¹",
]
LINES += ["k ~ (3.2 ± 0.1) × 10^2 /s", "k ~ 0.5/h in [0, 1e9]"]


@given(st.sampled_from(LINES), st.floats(1e-9, 1e8).map(lambda value: float(f"{value:.4g}")), st.booleans())
def test_a_constant_is_written_in_place_and_can_be_freed_again(line, value, fitted):
    text = f"A -> B : k  # the step\n{line}\n[A]0 = 1\n"
    before = examined(text)[0][0]
    changed = with_constant(text, "k", value, fitted)
    after = examined(changed)[0][0]
    assert (after.value, after.fitted, after.unit) == (value, fitted, before.unit)
    assert changed.startswith("A -> B : k  # the step\n") and ("# why" in changed) == ("# why" in text)
    freed = with_constant(changed, "k", value, True)
    assert examined(freed)[0][0] == before._replace(value=value, fitted=True)
    assert ("±" in freed) == ("±" in text) and "when fitted" not in freed


@given(
    st.dictionaries(st.text(), st.one_of(st.text(), st.booleans(), st.floats(allow_nan=False, allow_infinity=False)))
)
def test_a_study_holds_any_text_as_text(settings):
    work = Work(experiments=[{"data": ["data/a.csv"]}], options={"columns": settings})
    assert tomllib.loads(work.study) == {"columns": settings, "experiment": [{"data": "data/a.csv"}]}


@pytest.fixture
def work(tmp_path, monkeypatch):
    """Simulated: 2 exp(-t/20 s), in mM."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    rows = [f"{t},{2 * math.exp(-t / 20) + 1e-6 * (-1) ** t}" for t in range(0, 60, 3)]
    (tmp_path / "data" / "run.csv").write_text("\n".join(["time (s),A (mM)", *rows]))
    for by_name in (jobs._result, _reader_for):  # here a file of one name changes
        by_name.cache_clear()
    return Work("A -> B : k\nk ~ 6/min\n[A]0 = 2000 uM", [{"data": ["data/run.csv"]}])


def test_a_moved_constant_needs_no_new_scene_and_is_converted(work):
    times = preview(work, {}, afresh=True)["scene"]["panels"][0]["curves"][0]["x"]
    text = with_constant(with_constant(work.text, "k", 1.5, True), "[A]0", 500, False)
    answer = preview(Work(text, work.experiments), {})
    assert "scene" not in answer
    assert answer["frame"]["panels"]["readings0"]["ys"][0] == pytest.approx(0.5 * np.exp(-1.5 * times / 60))


def test_a_fit_is_written_back_in_the_texts_own_unit(work):
    assert examined(jobs.fit(work)["after"]["text"])[0][0][:2] == ("k", pytest.approx(3, rel=1e-5))


def test_a_drawn_reading_is_named_as_the_options_see_it_even_if_times_are_converted(work):
    pinned = Work(f"{work.text}\nunits min", work.experiments, {"exclude_readings": ["run:A@9"], "time_window": ":30"})
    kept, outside, named = preview(pinned, {}, afresh=True)["scene"]["panels"][0]["points"]
    assert (kept["where"], kept["x"].max(), outside["x"].min(), named["x"].tolist()) == ("run:A", 30, 33, [9])


def test_a_result_is_also_given_in_its_sliders_unit(work):
    outcome = jobs.fit(work)["outcome"]
    (row,) = outcome["tables"]["Fitted"]
    assert (row["unit"], row["also"], outcome["values"]["k"][1]) == ("1/s", "= 3 1/min", "1/s")


def test_a_typed_value_is_converted_or_refused():
    k, initial = examined("2 A -> B : k\nk ~ 2 M^-1 s^-1\n[A]0 = 1")[0]
    assert (typed_value("2e-3", k), typed_value("6 mM^-1 min^-1", k)) == (0.002, 100)
    for typed, constant, why in (("1,5", k, "a point"), ("5 s", k, "its unit"), ("5 mM", initial, "no unit")):
        with pytest.raises(kinsym.OptionError, match=why):
            typed_value(typed, constant)


@pytest.mark.parametrize(("option", "value"), [("time_unit", "min"), ("time_unit", "ms"), ("time_zero", "-4.5")])
def test_cuts_keep_to_their_readings_when_the_times_move(work, option, value):
    def kept(work):
        return preview(work, {}, afresh=True)["scene"]["panels"][0]["points"][0]["y"].tolist()

    cuts = {"time_window": "3:48", "exclude_times": "20:25", "exclude_readings": ["run:A@33"]}
    before = Work(work.text, work.experiments, cuts)
    after = before.with_option(option, value)
    assert len(kept(before)) == 13 and kept(retimed(after, *time_shift(before, after))) == kept(before)


def test_a_unit_for_times_that_state_none_moves_nothing(work, tmp_path):
    (tmp_path / "data" / "run.csv").write_text("time,A\n0,1\n1,0.5\n2,0.2\n")
    assert time_shift(work.with_option("time_unit", "min"), work.with_option("time_unit", "s")) == (1, 0)


def test_an_outliers_button_leaves_out_that_reading(work, tmp_path):
    path = tmp_path / "data" / "run.csv"
    path.write_text(path.read_text() + "\n21,0.9")
    work = Work(f"{work.text}\nunits min", work.experiments, {"exclude_readings": ["run:A@9"]})
    (finding,) = [each for each in jobs.fit(work)["outcome"]["findings"] if each["code"] == "outlier"]
    assert finding["choices"][0]["value"] == ["run:A@9", "run:A@21#2"] and "blank cell" not in finding["message"]


def test_profiles_allow_for_what_the_table_does(work, tmp_path):
    rows = [f"{t},{2 * math.exp(-t / 20) + 0.002 * math.sin(t / 4) + 1e-4 * math.sin(t * t)}" for t in range(100)]
    (tmp_path / "data" / "run.csv").write_text("\n".join(["time (s),A (mM)", *rows]))
    (row,) = jobs.fit(work)["outcome"]["tables"]["Fitted"]
    (profile,) = jobs.profiles(work)["profiles"]
    limits = [float(each) for each in profile["interval"].split()[::2]]
    assert np.ptp(limits) == pytest.approx(np.ptp([float(each) for each in row["interval"].split()[::2]]), rel=0.1)
    (linear,) = jobs.profiles(work.with_option("intervals", "linear"))["profiles"]
    assert "95 %" in str(profile["panel"]["legend"]) and "95 %" not in str(linear["panel"]["legend"])


def test_an_edited_step_reads_no_file_and_draws_the_same(work, monkeypatch):
    reads = []
    read_all = remembered.read_all
    monkeypatch.setattr(remembered, "read_all", lambda *given: reads.append(given) or read_all(*given))
    first = preview(work, {}, afresh=True)["scene"]["panels"]
    edited = Work(f"{work.text}\nB -> C : 0.1", work.experiments)
    answer = preview(edited, {})
    assert len(reads) == 1 and answer["scene"]["panels"][0]["stamp"] == first[0]["stamp"]
    assert pickle.dumps(answer["frame"]) == pickle.dumps(preview(edited, {}, afresh=True)["frame"])


def test_a_titrant_is_left_off_the_concentrations_but_a_diluted_host_is_not(work, tmp_path):
    (tmp_path / "data" / "run.csv").write_text("added,HG\n0,0\n10,0.5\n50,0.8\n")
    text = "H + G <=> HG : equilibrium K\nK ~ 1\n[H]0 = 600/(600 + added)\n[G]0 = 90*added/(600 + added)"
    panel = preview(Work(text, work.experiments), {}, afresh=True)["scene"]["panels"][-1]
    assert ([name for name, _ in panel["legend"]], panel["note"]) == (["H", "HG"], "without G")


@pytest.mark.parametrize("name", examples.EXAMPLES)
def test_each_example_recovers_its_values(name, tmp_path):
    (tmp_path / "simulated.csv").write_text(examples.simulated_table(name))
    example = examples.EXAMPLES[name]
    assert kinsym.fit(example.text, tmp_path / "simulated.csv").values == pytest.approx(example.truth, rel=0.1)


AMBIGUOUS = [
    "time;A\n1;1,250\n2;1,125\n3;1,050\n",
    "time,A\n01/02/2024 10:00,1\n02/02/2024 10:00,0.5\n03/02/2024 10:00,0.2\n",
    "time,A\n0:00,1\n1:30,0.5\n3:00,0.2\n",
    "time,A\n14:00:00,1\n14:01:30,0.5\n14:03:00,0.2\n",
    "time,Abs1\n0,1\n1,0.5\n2,0.2\n",
]


@pytest.mark.parametrize("content", AMBIGUOUS)
def test_every_button_of_a_question_settles_it(content, work, tmp_path):
    (tmp_path / "data" / "run.csv").write_text(content)
    work = Work("A -> B\n[A]0 = 1", work.experiments)
    question = preview(work, {}, afresh=True)["scene"]["question"]
    buttons = [each for each in question["choices"] if not each["is_example"]]
    assert question["message"].startswith("run.csv") and len(buttons) >= 2
    for each in buttons:
        answered = work.with_option(each["option"], each["value"], each["experiment"])
        assert preview(answered, {})["scene"]["question"] != question


def test_a_remedy_is_a_button_only_where_it_is_an_option():
    message = "Use noise='proportional', or noise='loud', scheduler='x', colour='red', or fit it with baseline."
    assert [each[1:3] for each in remedies_in(message)] == [("noise", "proportional"), ("baseline", "shared")]
    assert question_of(kinsym.DataError("No."))["choices"] == []
