"""The figures of a run, and their Markdown."""

from __future__ import annotations

import os
import platform
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path

from benchmarks.speed.peers import OPTIONAL, installed
from benchmarks.speed.timing import ROUNDS, Trial, race

OUTPUT = Path(__file__).parents[1] / "output"


@dataclass
class Report:
    photosystem: Path | None = None  # the folder of its measured data
    models: list[Path] = field(default_factory=list)  # folders of SBML models
    targets: list[Sequence[str]] = field(default_factory=list)
    times: list[Sequence[str]] = field(default_factory=list)
    plots: list[Path] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    tables: dict[str, str] = field(default_factory=dict)  # for the manual, by the names of its marks
    _raced: dict[str, Sequence[Trial]] = field(default_factory=dict)  # in the present section

    @contextmanager
    def section(self, name: str) -> Iterator[None]:
        """One that fails leaves no tables for the manual."""
        first = len(self.targets)
        self._raced = {}
        yield
        self.tables[f"{name} ratios"] = _table(["Work", "Target", "Measured", "Verdict"], self.targets[first:])
        self.tables[f"{name} times"] = _side_by_side(self._raced)
        self.tables["machine"] = f"{_machine()}\n{_versions()}"

    def time(self, work: str, trials: Sequence[Trial], rounds: int = ROUNDS, shown: bool = True) -> None:
        """Those that are not `shown` are left out of the manual's times."""
        race(trials, rounds)
        if shown:
            self._raced[work] = trials
        for trial in trials:
            checks = ["" if x is None else f"{x:.1e}" for x in (trial.tolerance, trial.error, trial.distance)]
            note = trial.note if trial.valid else f"**not accurate enough to count** {trial.note}"
            self.times.append([work, trial.solver, _digits(1e3 * trial.seconds), *checks, note])

    def faster(self, work: str, times: float, ours: Trial | None, other: Trial | None, than: str) -> None:
        """The target that `ours` be at least so many times as fast as `other`."""
        target = f"at least {times:g}x as fast as {than}"
        if ours and other and other.valid:
            ratio = other.seconds / ours.seconds
            self.judge(work, target, ratio, ours.valid and ratio >= times, ours.valid)
        else:
            self.not_measured(work, target)

    def within(self, work: str, times: float, ours: Trial | None, other: Trial | None, of: str) -> None:
        """The target that `ours` take at most so many times as long as `other`."""
        target = f"at most {times:g}x the time of {of}"
        if ours and other and other.valid:
            ratio = ours.seconds / other.seconds
            self.judge(work, target, ratio, ours.valid and ratio <= times, ours.valid)
        else:
            self.not_measured(work, target)

    def judge(self, work: str, target: str, ratio: float, met: bool, accurate: bool = True) -> None:
        verdict = "met" if met else "**missed**" if accurate else "**missed** (not accurate enough)"
        self.targets.append([work, target, f"{_digits(ratio)}x", verdict])

    def not_measured(self, work: str, target: str) -> None:
        self.targets.append([work, target, "", "not measured"])

    def markdown(self) -> str:
        columns = ["Work", "Solver", "ms", "Tolerance", "Error", "From optimum", "Notes"]
        legend = "Error: of the sensitivities, over the species' peak. From optimum: in standard errors."
        parts = [
            "# Speed",
            _machine(),
            _versions(),
            *self.failures,
            "## Targets",
            _table(["Work", "Target", "Measured", "Verdict"], self.targets),
            "## Times",
            legend,
            _table(columns, self.times),
            *(f"![{path.stem}]({path.name})" for path in self.plots),
        ]
        return "\n\n".join(parts) + "\n"


def fastest(trials: Iterable[Trial], prefix: str = "") -> Trial | None:
    """The quickest trial whose solver's name begins so; an inaccurate one only if there is no other."""
    named = (trial for trial in trials if trial.solver.startswith(prefix))
    return min(named, key=lambda trial: (not trial.valid, trial.seconds), default=None)


def _side_by_side(raced: dict[str, Sequence[Trial]]) -> str:
    """Milliseconds, with the error of the sensitivities in brackets. Whichever are more, works or solvers, go down."""
    cells = {(trial.solver, work): _cell(trial) for work, trials in raced.items() for trial in trials}
    down, across = list(dict.fromkeys(solver for solver, _ in cells)), list(raced)
    if len(across) > len(down):
        cells = {(work, solver): cell for (solver, work), cell in cells.items()}
        down, across = across, down
    return _table(["", *across], [[row, *(cells.get((row, column), "–") for column in across)] for row in down])


def _cell(trial: Trial) -> str:
    error = "" if trial.error is None else f" ({trial.error:.0e})"
    return _digits(1e3 * trial.seconds) + error + ("" if trial.valid else ", not accurate enough")


def _digits(number: float) -> str:
    return f"{number:.0f}" if number >= 100 else f"{number:.3g}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}. {_blas()}".strip()


def _blas() -> str:
    if not installed("threadpoolctl"):
        return ""
    from threadpoolctl import threadpool_info

    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    kinds = {f"{pool['internal_api']} ({pool.get('architecture')}, threads: {pool['num_threads']})" for pool in pools}
    return f"BLAS: {', '.join(sorted(kinds)) or 'unknown'}."


def _versions() -> str:
    packages = [name for name in (*OPTIONAL, "numpy", "scipy", "numba", "llvmlite") if installed(name)]
    versions = [f"{name} {metadata.version(name)}" for name in packages]
    return ", ".join([f"Python {platform.python_version()}", *versions]) + "."
