"""Plots of series, steady states, events and pulses: what is drawn is compared with formulas."""

import numpy as np
import pytest
from scipy.special import erfc

import kinsym


def noisy(values, sigma=0.002):
    return np.random.default_rng(0).normal(values, sigma)


def curves_in(ax):
    return [line.get_data() for line in ax.lines if line.get_linestyle() not in ("None", "")]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def reloaded(result, folder):
    result.to_json(folder / "fit.json")
    assert '"\\n' not in (folder / "fit.json").read_text()
    return kinsym.load_result(folder / "fit.json")


def test_a_dose_response_has_a_curve_for_each_level(tmp_path):
    s = np.tile([0, 0.01, 0.1, 0.3, 1, 3, 30], 2)
    i = np.repeat([0.0, 4], 7)
    data = {"S (mM)": s, "I (uM)": i, "v": noisy(s / (0.4 * (1 + i) + s))}
    result = kinsym.fit("observe v = S/(Km*(1 + I) + S)\nKm ~ 1", data)
    for each in (result, reloaded(result, tmp_path)):
        ax, beneath = each.plot.fit().axes
        assert (ax.get_xscale(), beneath.get_xlabel()) == ("symlog", "S (mM)")
        assert legend_of(ax) == ["I = 0 uM", "I = 4 uM"]
        for level, (x, y) in zip((0, 4), curves_in(ax), strict=True):
            np.testing.assert_allclose(y, x / (result.values["Km"] * (1 + level) + x), atol=1e-9)


def test_shifts_are_drawn_as_changes_and_species_as_fractions():
    def bound(guest, constant):
        total = 1 + guest + 1 / constant
        return (total - np.sqrt(total**2 - 4 * guest)) / 2

    guest = np.linspace(0, 5, 12)
    text = "H + G <=> HG : equilibrium K\n[H]0 = 1\nK ~ 1\nobserve a = 9 + 0.3*[HG]\nobserve b = 2 - 0.1*[HG]"
    result = kinsym.fit(text, {"[G]0": guest, "a": noisy(9 + 0.3 * bound(guest, 3)), "b": 2 - 0.1 * bound(guest, 3)})
    ax = result.plot.fit().axes[0]
    assert legend_of(ax) == ["a − 9", "b − 2"]
    x, y = curves_in(ax)[1]
    np.testing.assert_allclose(y, -0.1 * bound(x, result.values["K"]), atol=1e-9)
    (ax,) = result.plot.distribution("G").axes
    assert (ax.get_ylabel(), legend_of(ax)) == ("fraction of all G", ["G", "HG"])
    x, y = curves_in(ax)[1]
    np.testing.assert_allclose(y[1:], bound(x[1:], result.values["K"]) / x[1:], atol=1e-8)
    with pytest.raises(kinsym.OptionError, match="Did you mean 'HG'"):
        result.plot.distribution("hg")


def test_a_steady_state_stands_beyond_the_last_time(tmp_path):
    times = np.r_[0:4:0.5, np.inf]
    result = kinsym.fit(
        "A <=> B : kf, kr\n[A]0 = 1\nkf ~ 1\nkr ~ 1", {"time": times, "A": noisy(0.3 + 0.7 * np.exp(-times))}
    )
    for each in (result, reloaded(result, tmp_path)):
        ax, beneath = each.plot.fit().axes
        assert beneath.get_xticklabels()[-1].get_text() == "∞"
        assert 3.5 < ax.lines[0].get_xdata()[-1] == ax.get_xticks()[-1] < ax.get_xlim()[1]


def test_events_are_found_and_curves_jump_at_them(tmp_path):
    times = np.linspace(0, 5, 14)
    text = "A -> 0 : k\n[A]0 = 1\nk ~ 0.7\nvessel V = 1\nwhen [A] < 0.25: set A = 1\nat 4.5: add volume 1"
    result = kinsym.fit(text, {"time": times, "A": np.exp(-0.7 * times)}, max_iterations=0)
    period = np.log(4) / 0.7
    events = result.to_dict()["experiments"][0]["events"]
    assert [each["kind"] for each in events] == ["event", "event", "addition", "event"]
    last = 2 * period + np.log(2) / 0.7
    assert [each["time"] for each in events] == pytest.approx([period, 2 * period, 4.5, last], abs=1e-5)
    ((x, y),) = curves_in(result.plot.fit().axes[0])
    assert np.interp([period - 1e-4, period + 1e-4], x, y) == pytest.approx([0.25, 1], abs=1e-3)
    ((x, y),) = curves_in(result.plot.inputs("V").axes[0])
    assert np.interp([4.4999, 4.5001], x, y) == pytest.approx([1, 2])
    ax = reloaded(result, tmp_path).plot.fit().axes[0]
    assert [text.get_text() for text in ax.texts] == ["set A", "add"]


def test_a_chirp_is_drawn_and_removed():
    times = np.r_[-1:1:0.1, np.geomspace(1, 100, 12)]
    wavelengths = np.linspace(400, 600, 9)

    def signal(x, k=0.1, width=0.1):
        return np.exp((k * width) ** 2 / 2 - k * x) * erfc((k * width - x / width) / 2**0.5) / 2

    zeros = 0.3 * (wavelengths - 500) / 100
    data = kinsym.Data(times + 50, signal(times[:, None] - zeros), wavelengths)
    text = "A -> 0 : k\n[A]0 = 1\nk ~ 0.1\nresponse gaussian(50 + 0.3*(wavelength - 500)/100, 0.1)"
    result = kinsym.fit(text, data, max_iterations=0)
    ax, beneath = result.plot.fit(wavelengths=[595]).axes
    assert (ax.get_xscale(), beneath.get_xlabel()) == ("symlog", "time after the pulse")
    ((x, y),) = curves_in(ax)
    assert np.count_nonzero(np.abs(x - 0.3) < 0.2) > 20
    np.testing.assert_allclose(y, signal(x - 0.3), atol=1e-9)
    np.testing.assert_allclose(result.plot.map().axes[0].lines[0].get_ydata(), zeros, atol=1e-9)
    (mesh,) = result.plot.map(dechirped=True).axes[0].collections
    corners = mesh.get_coordinates()[:20, 1:-1, 1]
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    np.testing.assert_allclose(mesh.get_array()[:19, 1:-1], signal(centres), atol=1e-9)
    with pytest.raises(kinsym.KinsymError, match="run from 400 to 600"):
        result.plot.fit(wavelengths=[900])


def test_counts_are_drawn_logarithmically_with_their_response(tmp_path):
    times = np.linspace(0, 20, 200)
    pulse = np.exp(-(((times - 2) / 0.3) ** 2))
    counts = np.random.default_rng(0).poisson(1000 * np.convolve(pulse / pulse.sum(), np.exp(-times / 3))[:200] + 1)
    text = "A -> 0 : 1/tau\nresponse measured(irf, 0.1)\nobserve y = [A] + 1\n[A]0 ~ 900\ntau ~ 2"
    result = kinsym.fit(text, {"time": times, "y": counts, "irf": pulse})
    for each in (result, reloaded(result, tmp_path)):
        ax = each.plot.fit().axes[0]
        assert (ax.get_yscale(), legend_of(ax)) == ("log", ["y", "response"])
        np.testing.assert_allclose(curves_in(ax)[-1], [times + 0.1, pulse * counts.max() / pulse.max()])
