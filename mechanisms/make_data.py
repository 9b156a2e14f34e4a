"""Write the simulated data files of this folder: `python mechanisms/make_data.py`.

The rate equations are written out here and solved by scipy, so the files owe nothing to kinsym.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.constants import gas_constant
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

Floats = NDArray[np.float64]

FOLDER = Path(__file__).parent


def solve(slopes: Callable[..., Sequence[float]], initial: Sequence[float], times: Floats) -> Floats:
    """Concentrations, times x species. `slopes` takes one argument for each species."""
    run = solve_ivp(lambda _, c: slopes(*c), (0, times[-1]), initial, "Radau", times, rtol=1e-11, atol=1e-16)
    return run.y.T


def with_noise(values: Floats, sigma: float | Floats, seed: int) -> Floats:
    # RandomState's stream is frozen, so every version of numpy writes the same files.
    return values + sigma * np.random.RandomState(seed).standard_normal(values.shape)


def write(
    stem: str, times: Floats, columns: Sequence[str], values: Floats, style: str = "%.4f", first: str = "time"
) -> None:
    header = ",".join([first, *columns])
    styles = ["%.6g"] + [style] * len(columns)
    np.savetxt(FOLDER / f"{stem}.csv", np.column_stack([times, values]), styles, ",", header=header, comments="")


def consecutive(k1: float, k2: float, times: Floats) -> Floats:
    return solve(lambda a, b, c: [-k1 * a, k1 * a - k2 * b, k2 * b], [1, 0, 0], times)


def abc() -> None:
    times = np.linspace(0, 12, 25)
    write("abc", times, ["A", "B", "C"], with_noise(consecutive(1, 0.3, times), 0.01, seed=1))


def abc_spectra() -> None:
    times = np.linspace(0, 12, 41)
    wavelengths = np.linspace(300, 600, 61)
    bands = [(1.0, 380, 35), (0.7, 450, 40), (0.9, 520, 35)]
    spectra = np.array([height * np.exp(-0.5 * ((wavelengths - at) / width) ** 2) for height, at, width in bands])
    absorbances = with_noise(consecutive(1, 0.3, times) @ spectra, 0.005, seed=2)
    write("abc_spectra", times, [f"{wavelength:g}" for wavelength in wavelengths], absorbances)


def dimerisation() -> None:
    times = np.linspace(0, 20, 21)
    exact = solve(lambda a, b: [-2 * 0.25 * a * a, 0.25 * a * a], [1, 0], times)
    write("dimerisation", times, ["A", "B"], with_noise(exact, 0.01, seed=3))


def second_order() -> None:
    times = np.linspace(0, 12, 25)
    exact = solve(lambda a, b, c: 0.4 * a * b * np.array([-1, -1, 1]), [1, 1.5, 0], times)
    write("second_order", times, ["A", "B", "C"], with_noise(exact, 0.01, seed=4))


def michaelis_menten() -> None:
    def slopes(e: float, s: float, es: float, p: float) -> list[float]:
        binding, turnover = 100 * e * s - 400 * es, 100 * es
        return [turnover - binding, -binding, binding - turnover, turnover]

    times = np.linspace(0, 150, 31)
    exact = solve(slopes, [0.004, 25, 0, 0], times)
    write("michaelis_menten", times, ["S", "P"], with_noise(exact[:, [1, 3]], 0.1, seed=5), "%.3f")


def robertson() -> None:
    def slopes(a: float, b: float, c: float) -> list[float]:
        first, second, third = 0.04 * a, 3e7 * b * b, 1e4 * b * c
        return [third - first, first - second - third, second]

    times = np.array([float(f"{time:.3g}") for time in np.geomspace(1e-4, 1e5, 40)])
    sigma = np.array([0.01, 4e-7, 0.01])
    measured = with_noise(solve(slopes, [1, 0, 0], times), sigma, seed=6)
    columns = ["A", "B", "C", "A_sd", "B_sd", "C_sd"]
    write("robertson", times, columns, np.hstack([measured, np.broadcast_to(sigma, measured.shape)]), "%.5g")


def arrhenius() -> None:
    for kelvin, duration in [(285, 2400), (295, 960), (305, 384), (315, 168)]:
        k1, k2 = np.array([0.02, 0.005]) * np.exp(-np.array([50e3, 70e3]) / gas_constant * (1 / kelvin - 1 / 300))
        times = np.linspace(0, duration, 25)
        measured = with_noise(consecutive(k1, k2, times), 0.01, seed=kelvin)
        write(f"arrhenius_{kelvin}K", times, ["A", "B", "C"], measured)


def enzyme_plate() -> None:
    """A plate reader's export and its map. The inhibitor goes by row and the substrate by column; 9 is the blanks."""
    rows = "ABCDEFGH"
    substrate = [5, 10, 20, 40, 60, 80, 120, 160]
    inhibitor = [0, 0, 2, 2, 6, 6, 20, 20]
    times = np.arange(31) * 30.0
    wells = {}
    for row, i in zip(rows, inhibitor, strict=True):
        for column, s0 in enumerate(substrate, 1):
            left = solve(lambda s, i=i: [-12 * 0.01 * s / (25 * (1 + i / 3) + s)], [s0], times)[:, 0]
            wells[f"{row}{column}"] = 0.0062 * (s0 - left)
        wells[f"{row}9"] = 0 * times
    wells["C4"] = wells["C4"] + 0.08 * (times > 400)  # a bubble
    readings = with_noise(np.array(list(wells.values())).T + (0.045 + 1e-5 * times)[:, None], 0.002, seed=7)
    lines = [
        "SIMULATED export of a plate reader",
        "",
        "Read\tAbsorbance, 340 nm",
        "",
        "\t".join(["Time", "T° 340", *wells]),
    ]
    for time, row in zip(times, readings, strict=True):
        lines.append("\t".join([f"0:{time // 60:02.0f}:{time % 60:02.0f}", "25.0", *(f"{each:.3f}" for each in row)]))
    (FOLDER / "enzyme_plate.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    numbers = ",".join(map(str, range(1, 10)))
    lines = ["# The map of the SIMULATED plate in enzyme_plate.txt", f"[S]0 (uM),{numbers}"]
    for row in rows:
        cells = ["x" if (row, s0) == ("C", 40) else str(s0) for s0 in substrate]
        lines.append(",".join([row, *cells, "blank"]))
    lines += ["", f"[I]0 (uM),{numbers}"]
    lines += [",".join([row, *[str(i)] * len(substrate), "blank"]) for row, i in zip(rows, inhibitor, strict=True)]
    (FOLDER / "enzyme_plate_map.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


def titration() -> None:
    """Two shifts of a host at 1 mM that binds one guest and then another. In mM, K1 = 2.5 and K2 = 0.2."""

    def forms(free: float) -> Floats:
        weights = np.array([1, 2.5 * free, 2.5 * 0.2 * free**2])
        return weights / weights.sum()

    guest = np.array([0, 0.2, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6.5, 8, 10, 12.5, 15, 20, 25])
    free = [brentq(lambda g, total=total: g + forms(g) @ [0, 1, 2] - total, 0, 25) for total in guest]
    shifts = np.array([forms(each) for each in free]) @ [[8.10, 6.85], [8.95, 6.72], [9.40, 6.93]]
    write("titration", guest, ["NH (ppm)", "ArH (ppm)"], with_noise(shifts, 0.002, seed=8), first="[G]0 (mM)")


def fed_batch() -> None:
    """The balances are in amounts. B is fed for an hour, and more A is added at 90 minutes."""

    def slopes(_: float, state: Floats, flow: float) -> list[float]:
        a, b, p, _, volume = state
        first, second = 0.35 * a * b / volume, 0.04 * p * b / volume
        return [-first, 4 * flow - first - second, first - second, second, flow]

    state = np.array([1.0, 0, 0, 0, 1.0])
    stages = []
    for start, end, flow in [(0, 60, 0.006), (60, 90, 0), (90, 150, 0)]:
        state = state + (start == 90) * np.array([0.1 * 3, 0, 0, 0, 0.1])
        run = solve_ivp(slopes, (start, end), state, "Radau", args=(flow,), dense_output=True, rtol=1e-11, atol=1e-14)
        state = run.y[:, -1]
        stages.append(run.sol(np.arange(start + 3, end, 6.0)).T)
    amounts = np.vstack(stages)
    measured = with_noise(amounts[:, :4] / amounts[:, 4:], 0.006, seed=9)
    write("fed_batch", np.arange(3, 150, 6.0), ["A (M)", "B (M)", "P (M)", "Q (M)"], measured, first="time (min)")


def transient_absorption() -> None:
    """A Gaussian pump is the source in the rate equations, which for first-order steps is the convolution."""
    width = 0.08
    times = np.concatenate([np.linspace(-1, 1.5, 51), np.geomspace(1.65, 3000, 40)]).round(2)
    wavelengths = np.linspace(420, 700, 57)
    x = (wavelengths - 550) / 100
    delays = times[:, None] - (0.15 + 0.32 * x - 0.06 * x**2)

    def slopes(time: float, c: Floats) -> list[float]:
        pump = np.exp(-0.5 * (time / width) ** 2) / (width * np.sqrt(2 * np.pi))
        return [pump - c[0] / 1.2, c[0] / 1.2 - c[1] / 45, c[1] / 45 - c[2] / 900]

    def band(height: float, at: float, spread: float) -> Floats:
        return height * np.exp(-0.5 * ((wavelengths - at) / spread) ** 2)

    run = solve_ivp(slopes, (-2, 3001), [0, 0, 0], "Radau", dense_output=True, first_step=0.01, rtol=1e-10, atol=1e-13)
    bleach = band(-9, 470, 20)
    spectra = np.array([bleach + band(11, 610, 45), bleach + band(14, 570, 28), bleach + band(7, 660, 30)])
    signal = np.einsum("stw,sw->tw", run.sol(delays.ravel()).reshape(3, *delays.shape), spectra)
    z = delays / width
    artefact = np.exp(-0.5 * z**2) * (band(3, 480, 120) * (1 - z**2) + band(1.5, 600, 90) * z)
    columns = [f"{wavelength:g} nm" for wavelength in wavelengths]
    write("transient_absorption", times, columns, with_noise(signal + artefact, 0.15, seed=10), "%.2f", "time (ps)")


def slowing() -> None:
    times = np.linspace(0, 30, 13)

    def slopes(s: float, p: float) -> list[float]:
        rate = 10 * 0.01 * s / (1 + 1.5 * p)
        return [-rate, rate]

    substrate = with_noise(solve(slopes, [1, 0], times)[:, 0], 0.015, seed=11)
    write("slowing", times, ["S", "[S]0", "[cat]0"], np.column_stack([substrate, 0 * times + 1, 0 * times + 0.01]))


if __name__ == "__main__":
    for example in (abc, abc_spectra, dimerisation, second_order, michaelis_menten, robertson, arrhenius, enzyme_plate):
        example()
    for example in (titration, fed_batch, transient_absorption, slowing):
        example()
