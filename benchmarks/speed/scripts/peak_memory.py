"""Print the bytes by which loading and fitting spectra raises a warm process's resident memory. Linux only.

python peak_memory.py MECHANISM_TEXT DATA.npz
"""

import sys
from pathlib import Path

import numpy as np

import kinsym


def resident(field: str) -> int:
    # getrusage will not do: its peak is inherited from the parent process.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * int(status[field].split()[0])


model = kinsym.parse(sys.argv[1])
times, values, channels = np.linspace(0, 4000, 20), np.random.default_rng(0).normal(0, 0.01, (20, 8)), np.arange(1.0, 9)
values += model.simulate(times).concentrations @ np.eye(3, 8)
kinsym.fit(model, kinsym.Data(times, values, channels), workers=1, progress=False).to_dict()
baseline = resident("VmRSS")

with np.load(sys.argv[2]) as saved:
    data = kinsym.Data(saved["times"], saved["values"], saved["channels"])
kinsym.fit(model, data, workers=1, progress=False).to_dict()
print(resident("VmHWM") - baseline)
