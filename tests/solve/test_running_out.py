"""An enzyme that stays saturated to the last trace of its substrate, whose curve also goes on below zero."""

import numpy as np
import pytest

import kinsym

MODEL = "S + E <=> ES : k1, k_1\nES -> P + E : k2\n[S]0 = 1\n[E]0 ~ 1"


@pytest.mark.parametrize("sensitivities", [False, True])
@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
@pytest.mark.parametrize("enzyme", [1e-6, 1e-9, 1e-11])
def test_the_substrate_stops_at_zero(enzyme, rtol, sensitivities):
    model = kinsym.parse(MODEL)
    turnover = 0.02 / enzyme
    for km in 10.0 ** np.arange(-16, -5):
        values = {"k1": turnover / km, "k_1": 1e-3, "k2": turnover, "[E]0": enzyme}
        run = model.simulate([10, 40, 80], values, rtol=rtol, sensitivities=sensitivities)
        assert run.concentrations[:, 0] == pytest.approx([0.8, 0.2, 0.0], abs=1e-3)  # zero order, at 0.02
