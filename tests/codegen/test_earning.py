"""A kernel earns generated code by its counted work, and no digit changes when it does."""

import numpy as np
import pytest

import kinsym
from kinsym.base.errors import KinsymError
from kinsym.codegen import earning, kernels, source

TIMES = np.linspace(0, 5, 12)
NETWORK = "A + B <=> C : k1, k2\n2 C + A -> D : 0.3\nk1 ~ 2\nk2 ~ 0.5\n[A]0 = 1\n[B]0 = 2\nobserve y = 3*[C]/(1 + [A])"
CHAIN = "A -> B -> C : k1, k2\nk1 ~ 2\nk2 ~ 0.5\n[A]0 = 1"


@pytest.fixture(autouse=True)
def unearned():
    kernels._described.cache_clear()
    yield
    kernels._described.cache_clear()


def cheapen(monkeypatch, work):
    """So that code is earned by this much work, whatever the cache holds."""
    monkeypatch.setattr(earning, "_LOADING", work / 4)
    monkeypatch.setattr(earning.Routines, "_price", lambda *_: work)
    monkeypatch.setattr(earning, "holds", lambda _: False)


def generated(model):
    return set(model._system.kernels.routines.generated)


@pytest.mark.parametrize(("text", "hot"), [(NETWORK, {"rates", "signals"}), (CHAIN, {"closed_form"})])
def test_code_is_earned_in_the_middle_of_a_fit_and_changes_no_digit(text, hot, monkeypatch):
    data = kinsym.parse(text).simulate_data(TIMES, {"k1": 3, "k2": 0.3}, noise=0.01)
    short = kinsym.parse(text)
    on_tapes = kinsym.fit(short, data)
    assert generated(short) == set()
    kernels._described.cache_clear()
    cheapen(monkeypatch, 600)
    long = kinsym.parse(text)
    earned = kinsym.fit(long, data)
    assert generated(long) == hot
    assert earned.values == on_tapes.values and earned.errors == on_tapes.errors


def test_the_work_of_many_solves_adds_up(monkeypatch):
    cheapen(monkeypatch, 4000)
    model = kinsym.parse(CHAIN)
    model.simulate(TIMES)
    model.simulate(TIMES)
    assert generated(model) == set()
    for _ in range(100):
        model.simulate(TIMES)
    assert generated(model) == {"closed_form"}


def test_a_job_goes_on_where_numba_cannot_compile(monkeypatch):
    def broken(*_):
        raise KinsymError("no numba")

    cheapen(monkeypatch, 10)
    monkeypatch.setattr(source, "compile_functions", broken)
    model = kinsym.parse("Lone -> 0 : 1\n[Lone]0 = 1")
    for _ in range(3):
        assert model.simulate([1]).concentrations[0, 0] == pytest.approx(np.exp(-1))
    assert generated(model) == set()
