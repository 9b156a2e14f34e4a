import numpy as np
import pytest

import kinsym

MODEL = kinsym.parse("A -> B : k\nk ~ 1\n[A]0 = 1")
TIMES = np.linspace(0, 3, 2000)


def test_noise_has_the_size_asked_for_and_follows_the_seed():
    noisy = MODEL.simulate_data(TIMES, noise={"A": "5%", "B": 0.02}, seed=3).values
    assert np.std(noisy[:, 0] * np.exp(TIMES)) == pytest.approx(0.05, rel=0.05)
    assert np.std(noisy[:, 1] + np.expm1(-TIMES)) == pytest.approx(0.02, rel=0.05)
    first, same, other = (MODEL.simulate_data(TIMES, noise=0.1, seed=seed).values for seed in (1, 1, 2))
    assert (first == same).all() and (first != other).all()


def test_given_spectra_are_mixed_and_the_rest_are_dark(tmp_path):
    (tmp_path / "pure.csv").write_text("wavelength,B\n400,2\n410,5\n420,1\n")
    for spectra in (tmp_path / "pure.csv", {"B": ([400, 410, 420], [2, 5, 1])}):
        data = MODEL.simulate_data([0, 1], spectra=spectra)
        assert list(data.channels) == [400, 410, 420]
        np.testing.assert_allclose(data.values, np.outer([0, 1 - np.exp(-1)], [2, 5, 1]))


def test_made_up_spectra_fit_back():
    result = kinsym.fit(MODEL, MODEL.simulate_data("0:5:20", {"k": 0.6}, spectra="300:600:31"))
    assert result.values["k"] == pytest.approx(0.6) and result.spectra["B"].values.argmax() == 20


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise": "estimate"}, "noise must be"),
        ({"noise": -1}, "noise must be"),
        ({"noise": {"b": 0.1}}, "Did you mean 'B'"),
        ({"only": ["C"]}, "only names 'C'"),
        ({"seed": -1}, "seed must be"),
        ({"spectra": "300:600"}, "start:stop:count"),
        ({"spectra": {"A": [1, 2, 3]}}, "wavelengths, values"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(kinsym.OptionError, match=message):
        MODEL.simulate_data([0, 1], **settings)
