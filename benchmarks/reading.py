"""The cost of reading and gathering data: `python -m benchmarks.reading`.

A simulated 2000 x 2048 matrix is read by kinsym and by numpy.loadtxt. The targets are twice numpy's time and four times
the array's memory. Times are the least processor time of several turns; memory is the peak that tracemalloc sees.
"""

import sys
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import numpy as np

from kinsym.data import Data, gather, read
from kinsym.data.experiment import Vocabulary

TIMES, WAVELENGTHS = np.arange(2000) * 0.5, 200 + np.arange(2048) * 0.25
NAMES = Vocabulary(("A", "B"), ("T",), ("A", "B"), ())


def seconds(job, number=1, repeat=3):
    return min(timeit.repeat(job, timer=time.process_time, number=number, repeat=repeat)) / number


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def save(path, corner, top, side, values, form):
    heading = ",".join([corner, *map(str, top)])
    np.savetxt(path, np.column_stack([side, values]), ["%g"] + [form] * len(top), ",", header=heading, comments="")
    return path


def large_files(folder):
    """A label, the file, and the same numbers in a form that numpy can read."""
    values = np.random.default_rng(0).random((len(TIMES), len(WAVELENGTHS)))
    clean = save(folder / "clean.csv", "time", WAVELENGTHS, TIMES, values, "%.6f")
    yield "6 decimals", clean, clean
    other = folder / "other.csv"
    yield "18 digits", save(other, "time", WAVELENGTHS, TIMES, values, "%.18e"), other
    yield "time across", save(other, "wavelength", TIMES, WAVELENGTHS, values.T, "%.6f"), other
    other.write_bytes(
        b"Run 1\r\n" + clean.read_bytes().translate(bytes.maketrans(b",.", b";,")).replace(b"\n", b"\r\n")
    )
    yield "decimal commas", other, clean


def measure_large(folder):
    met = True
    print(f"{'2000 x 2048':16}{'kinsym / s':>12}{'time / loadtxt':>16}{'memory / array':>16}")
    for label, path, clean in large_files(folder):
        ours = seconds(lambda path=path: read(path))
        ratio = ours / seconds(lambda clean=clean: np.loadtxt(clean, delimiter=",", skiprows=1))
        memory = peak_bytes(lambda path=path: read(path)) / (8 * TIMES.size * WAVELENGTHS.size)
        print(f"{label:16}{ours:12.2f}{ratio:16.2f}{memory:16.2f}")
        met &= ratio <= 2 and memory <= 4
    return met


def measure_small(folder):
    values = np.random.default_rng(0).random((30, 2))
    path = save(folder / "small.csv", "time", ["A", "B"], TIMES[:30], values, "%.6f")
    table, spectra = read(path), Data(TIMES[:100], np.ones((100, 2048)), WAVELENGTHS)
    print(f"\nread, 30 x 2 table {1e6 * seconds(lambda: read(path), 100):.0f} µs")
    for label, data in (("table", table), ("spectra", spectra)):
        print(f"gather, {label} in memory {1e6 * seconds(lambda data=data: gather(data, NAMES, {}), 5000):.1f} µs")
    runs = [Data(table.times, values, ["A", "B"], set={"T": 300 + number}) for number in range(1000)]
    few, many = (seconds(lambda count=count: gather(runs[:count], NAMES, {})) for count in (100, 1000))
    print(f"gather, 1000 experiments {1e3 * many:.0f} ms, {many / few:.1f} times the cost of 100")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        targets_met = measure_large(Path(scratch))
        measure_small(Path(scratch))
    sys.exit(0 if targets_met else 1)
