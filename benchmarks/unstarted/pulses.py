"""Transient absorption, fluorescence and photon counting, simulated from the closed forms."""

import numpy as np
from scipy.special import log_ndtr

import kinsym
from benchmarks.unstarted.problem import Problem

CHIRPS = {
    "t0 + d1*x + d2*x^2".replace("x", "((wavelength - 550)/100)"): lambda at: ((at - 550) / 100, 2),
    "t0 + d1*x + d2*x^2 + d3*x^3".replace("x", "((wavelength - 550)/100)"): lambda at: ((at - 550) / 100, 3),
    "t0 + d1*x + d2*x^2".replace("x", "(1000/wavelength - 1000/550)"): lambda at: (1000 / at - 1000 / 550, 2),
    "t0 + d1*x + d2*x^2 + d3*x^3".replace("x", "(1/wavelength)"): lambda at: (1 / at, 3),
}


def blurred(delays, rate, width):
    return np.exp((rate * width) ** 2 / 2 - rate * delays + log_ndtr(delays / width - rate * width))


def chain(delays, rates, width):
    """Bateman's solution for each species of s1 -> s2 -> ... -> 0."""
    decays = [blurred(delays, rate, width) for rate in rates]
    for last in range(len(rates)):
        own = rates[: last + 1]
        shares = [np.prod(own[:-1]) / np.prod(np.delete(own, k) - own[k]) for k in range(last + 1)]
        yield sum(share * decay for share, decay in zip(shares, decays, strict=False))


def lifetimes(rng, count, shortest, longest):
    """At least a factor of 3 apart."""
    while True:
        drawn = np.sort(np.exp(rng.uniform(np.log(shortest), np.log(longest), count)))
        if (drawn[1:] > 3 * drawn[:-1]).all():
            return drawn


def bands(rng, wavelengths, count):
    centres = rng.uniform(wavelengths[0], wavelengths[-1], (count, 1))
    return rng.uniform(0.3, 1, count) @ np.exp(-(((wavelengths - centres) / rng.uniform(20, 70, (count, 1))) ** 2))


def chain_text(count):
    return " -> ".join([*(f"s{k + 1}" for k in range(count)), "0\n[s1]0 = 1\n"])


def transient_absorption(rng, shape=(300, 320)):
    """Chirp of about 1 ps, a bleach beside absorptions, noisy edges, the pump's scatter, and mostly an artefact."""
    wavelengths = np.linspace(rng.uniform(350, 430), rng.uniform(680, 780), shape[1])
    zero = rng.choice([0, 1, 100]) * rng.uniform(-1, 1)
    width = rng.uniform(0.05, 0.1)
    formula, variable = list(CHIRPS.items())[rng.integers(len(CHIRPS))]
    x, degree = variable(wavelengths)
    glass = -(wavelengths**-2)
    glass = zero + rng.uniform(0.6, 1.8) * (glass - np.median(glass)) / np.ptp(glass)
    polynomial = np.polynomial.Polynomial.fit(x, glass, degree).convert()
    early = np.linspace(-2, 2, shape[0] * 3 // 5, endpoint=False)
    times = zero + np.r_[-20, -10, -5, early, np.geomspace(2, 3000, shape[0] - len(early) - 3)]
    delays = times[:, None] - polynomial(x)

    rates = 1 / lifetimes(rng, rng.integers(2, 6), 0.3, 3000)
    bleach = bands(rng, wavelengths, 1)
    signal = sum(
        amounts * (bands(rng, wavelengths, 2) - bleach - 0.5 * bands(rng, wavelengths, 1)) * 0.8**k
        for k, amounts in enumerate(chain(delays, rates, width))
    )
    has_artefact, fits_artefact = [(0, 0), (1, 0), (1, 1), (1, 1)][rng.integers(4)]
    z = delays / width
    size = has_artefact * rng.uniform(0.3, 1.5 if fits_artefact else 0.5) * (wavelengths[0] / wavelengths) ** 2
    for shape_in_time in (1, -z, z**2 - 1):
        signal += size * np.sin(wavelengths / 60 + rng.uniform(0, 6)) * shape_in_time * np.exp(-(z**2) / 2)

    edges = np.exp((wavelengths[0] - wavelengths) / 10) + np.exp((wavelengths - wavelengths[-1]) / 10)
    scatter = np.exp(-(((wavelengths - rng.uniform(450, 600)) / 5) ** 2))
    noise = 10 ** rng.uniform(-2.3, -1.3) * (1 + 10 * edges + 20 * scatter)
    options = {"artefact": True} if fits_artefact else {}
    if rng.random() < 0.5:
        signal += 0.03 - 2 * scatter
        options["baseline"] = "shared"
    truth = {f"k{k + 1}": rate for k, rate in enumerate(rates)}
    rough = {name: rate * 3 ** rng.uniform(-1, 1) for name, rate in truth.items()}
    names = ["t0", "d1", "d2", "d3"][: degree + 1]
    truth |= dict(zip(names, polynomial.coef, strict=True)) | {"width": width}
    rough |= dict.fromkeys(names, 0.0) | {"t0": round(zero), "width": 0.1}
    text = chain_text(len(rates)) + f"response gaussian({formula}, width)"
    return Problem(text, truth, kinsym.Data(times, rng.normal(signal, noise), wavelengths), options, rough)


def streak_image(rng):
    """No chirp, an even axis, and a time zero anywhere."""
    wavelengths = np.linspace(620, 780, 48)
    times = rng.uniform(-300, 300) + np.linspace(0, 200, 900)
    centre = times[0] + rng.uniform(10, 80)
    width = rng.uniform(0.7, 4)
    rates = 1 / lifetimes(rng, rng.integers(2, 5), 1.5 * width, 1000)
    signal = sum(each[:, None] * bands(rng, wavelengths, 2) for each in chain(times - centre, rates, width))
    truth = {f"k{k + 1}": rate for k, rate in enumerate(rates)} | {"centre": centre, "width": width}
    rough = {name: value * 3 ** rng.uniform(-1, 1) for name, value in truth.items()} | {"centre": 0.0}
    data = kinsym.Data(times, rng.normal(signal, 0.02), wavelengths)
    return Problem(chain_text(len(rates)) + "response gaussian(centre, width)", truth, data, {}, rough)


def one_trace(rng):
    """A flash in seconds, seen by a slow detector: a signal of either sign on an offset."""
    times = 1e-6 * (rng.uniform(-20, 20) + np.linspace(0, 50, 2000))
    centre = times[0] + 1e-6 * rng.uniform(2, 20)
    width = 1e-6 * 10 ** rng.uniform(-1.3, -0.3)
    rates = 1 / lifetimes(rng, 2, 3 * width, 2e-5)
    sizes = rng.choice([-1, 1], 2) * rng.uniform([0, 0.4], 1)
    signal = 3 + sizes @ list(chain(times - centre, rates, width))
    truth = {"k1": rates[0], "k2": rates[1], "a": sizes[0], "b": sizes[1], "offset": 3}
    truth |= {"centre": centre, "width": width}
    rough = {name: value * 2 ** rng.uniform(-1, 1) for name, value in truth.items()} | {"centre": 0.0}
    text = chain_text(2) + "response gaussian(centre, width)\nobserve y = offset + a*[s1] + b*[s2]"
    return Problem(text, truth, {"time": times, "y": rng.normal(signal, 0.02)}, {}, rough)


def photon_counts(rng):
    """A measured response of two Gaussians, which was recorded a little earlier or later."""
    times = np.arange(2048) * 0.025
    centre, width, shift = rng.uniform(3, 15), rng.uniform(0.05, 0.2), rng.uniform(-0.5, 0.5)
    pulses = [(0.85, centre, width), (0.15, centre + 2 * width, 2 * width)]
    irf = sum(share / wide * np.exp(-(((times - at) / wide) ** 2) / 2) for share, at, wide in pulses)
    taus = lifetimes(rng, 2, 0.3, 8)
    sizes = rng.uniform(2000, 10000, 2)
    signal = 5 + sum(
        size * share * blurred(times - at - shift, 1 / tau, wide)
        for size, tau in zip(sizes, taus, strict=True)
        for share, at, wide in pulses
    )
    text = "A -> 0 : 1/tau1\nB -> 0 : 1/tau2\nresponse measured(irf, shift)\nobserve counts = offset + [A] + [B]"
    truth = {"tau1": taus[0], "tau2": taus[1], "[A]0": sizes[0], "[B]0": sizes[1], "offset": 5, "shift": shift}
    rough = {name: value * 2 ** rng.uniform(-1, 1) for name, value in truth.items()} | {"shift": 0.0}
    data = {"time": times, "counts": rng.poisson(signal), "irf": rng.poisson(2e4 * irf / irf.max())}
    return Problem(text + "\n[A]0 ~ ?\n[B]0 ~ ?", truth, data, {}, rough)


KINDS = {
    "transient absorption": transient_absorption,
    "streak image": streak_image,
    "one trace": one_trace,
    "photon counts": photon_counts,
}
