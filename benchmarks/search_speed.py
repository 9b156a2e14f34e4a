"""The search with no starts, in this checkout and in an older one: the ratio of their times, and their successes.

    python -m benchmarks.search_speed OLDER [--petab PROBLEM.yaml] [--fit MECHANISM DATA] [--count 2] [--seed 0]

OLDER is the folder that holds the older `kinsym` package. The enzyme mechanisms and oscillators of
`benchmarks.unstarted.networks` are always fitted, `--count` times each, to simulated data. A PEtab problem loses the
nominal values of what it estimates, and a mechanism loses its starts and bounds. A success is as good as the fit from
the true or given values.

Each checkout has a process of its own, and they take turns. The times are processor seconds on one thread, after that
fit and one small search have loaded the solvers. A short search is run twice, and the lesser time counts.
"""

import argparse
import csv
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import kinsym
from benchmarks.unstarted.networks import ENZYMES, OSCILLATORS
from benchmarks.unstarted.problem import AS_GOOD

HERE = Path(__file__).parents[1]
# kinsym comes from the checkout, and the problems from here.
WORKER = "import sys; sys.path.insert(0, {!r}); import kinsym; sys.path[0] = {!r}; import {} as it; it.serve()"
TARGETS = {"enzymes": 3, "oscillators": 3}
TARGET_OF_A_FILE = 5
WORTH_REPEATING = 12.0  # seconds: in a shorter search, compiling the mechanism would show


def simulated(scratch, name, seed, number):
    problem = (ENZYMES | OSCILLATORS)[name](np.random.default_rng([seed, number]))
    return problem.fit, problem.reference


def from_petab(scratch, path):
    path = Path(path)
    shutil.copytree(path.parent, scratch, dirs_exist_ok=True, copy_function=shutil.copyfile)
    scratch.chmod(0o700)
    for table in scratch.glob("*.tsv"):
        rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines(), delimiter="\t"))
        if rows and "nominalValue" in rows[0]:
            with table.open("w", encoding="utf-8", newline="") as file:
                writer = csv.DictWriter(file, rows[0], delimiter="\t")
                writer.writeheader()
                writer.writerows(
                    row | {"nominalValue": ""} if row["estimate"] in ("1", "true") else row for row in rows
                )
    return partial(kinsym.fit, scratch / path.name), kinsym.fit(path)


def from_files(scratch, mechanism, data):
    bare = kinsym.parse(re.sub(r"~.*", "~ ?", Path(mechanism).read_text(encoding="utf-8")))
    return partial(kinsym.fit, bare, data), kinsym.fit(mechanism, data)


def timed(fit, seed):
    began = time.process_time()
    result = fit(workers=1, progress=False, seed=seed)
    return time.process_time() - began, result


def serve():
    """For each line of standard input, which names a problem: the seconds, and whether the search succeeded."""
    simulated(None, "lotka", 0, 0)[0](workers=1)
    for line in sys.stdin:
        seed, maker, *arguments = json.loads(line)
        with tempfile.TemporaryDirectory() as scratch:
            fit, reference = globals()[maker](Path(scratch), *arguments)
            seconds, result = timed(fit, seed)
            if seconds < WORTH_REPEATING:
                seconds = min(seconds, timed(fit, seed)[0])
        solved = result.log_likelihood >= reference.log_likelihood - AS_GOOD / 2
        print(json.dumps([seconds, bool(solved)]), flush=True)


def worker_for(checkout):
    command = [sys.executable, "-c", WORKER.format(str(checkout), str(HERE), "benchmarks.search_speed")]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def measured(worker, task):
    print(json.dumps(task), file=worker.stdin, flush=True)
    if not (line := worker.stdout.readline()):
        raise SystemExit(f"The search stopped at {task}.")
    return json.loads(line)


def groups_of(arguments):
    groups = {Path(path).stem: [["from_petab", path]] for path in arguments.petab}
    groups |= {Path(files[0]).resolve().parent.name: [["from_files", *files]] for files in arguments.fit}
    for title, kinds in (("enzymes", ENZYMES), ("oscillators", OSCILLATORS)):
        groups[title] = [["simulated", name, arguments.seed, k] for name in kinds for k in range(arguments.count)]
    return groups


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("older", type=Path)
    parser.add_argument("--petab", action="append", default=[], metavar="PROBLEM")
    parser.add_argument("--fit", action="append", default=[], nargs=2, metavar=("MECHANISM", "DATA"))
    parser.add_argument("--count", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not (arguments.older / "kinsym" / "__init__.py").exists():
        parser.error(f"{arguments.older} holds no kinsym package")
    print("| Problems | Older: seconds | solved | This: seconds | solved | Ratio | Least | Target |")
    print("|---|---|---|---|---|---|---|---|")
    lost = False
    with worker_for(arguments.older.resolve()) as older, worker_for(HERE) as this:
        for title, tasks in groups_of(arguments).items():
            if not tasks:
                continue
            rows = np.array([[measured(each, [arguments.seed, *task]) for each in (older, this)] for task in tasks])
            seconds, solved = rows.T
            sides = [f"{seconds[k].sum():.2f} | {solved[k].sum():.0f} of {len(tasks)}" for k in (0, 1)]
            ratios = f"{seconds[0].sum() / seconds[1].sum():.1f} | {(seconds[0] / seconds[1]).min():.1f}"
            print(f"| {title} | {' | '.join(sides)} | {ratios} | {TARGETS.get(title, TARGET_OF_A_FILE)} |", flush=True)
            lost |= (solved[1] < solved[0]).any()
    return int(lost)


if __name__ == "__main__":
    raise SystemExit(main())
