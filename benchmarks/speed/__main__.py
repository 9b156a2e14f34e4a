"""The command line. Nothing may import numpy before the thread counts are set."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import os
import sys
import time
import traceback
from pathlib import Path
from unittest import mock

import benchmarks.speed
from benchmarks.speed.manual import update_manual

SECTIONS = (
    "solves",
    "fits",
    "spectra",
    "response",
    "titration",
    "derivatives",
    "threads",
    "scaling",
    "plates",
    "networks",
    "forcing",
    "growth",
    "new_mechanisms",
    "process",
    "app",
    "precision",
)
WARM = ("solves", "fits", "spectra", "response", "titration", "derivatives", "precision")
THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")


def _as_a_long_job() -> contextlib.AbstractContextManager[object]:
    """Mechanisms get their generated code almost at once. No peer's compiling is counted in these sections either."""
    return mock.patch("kinsym.codegen.earning.Routines._price", lambda *_: 0.0)


def main() -> int:
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in THREAD_POOLS}, VECLIB_MAXIMUM_THREADS="1")
    from benchmarks.speed import peers
    from benchmarks.speed.table import OUTPUT, Report

    parser = argparse.ArgumentParser(
        "python -m benchmarks.speed",
        description=benchmarks.speed.__doc__,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--without", action="append", default=[], choices=peers.OPTIONAL, help="a solver to leave out")
    parser.add_argument("--photosystem", type=Path, metavar="FOLDER", help="has the measured data.csv, for `response`")
    parser.add_argument(
        "--models",
        type=Path,
        action="append",
        default=[],
        metavar="FOLDER",
        help="has SBML models, at any depth, for `new_mechanisms` and `forcing`",
    )
    parser.add_argument("--manual", action="store_true", help="also put the tables into docs/speed.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section named {', '.join(sorted(unknown))}; choose from {', '.join(SECTIONS)}")
    peers.left_out.update(arguments.without)

    report = Report(arguments.photosystem, arguments.models)
    for name in arguments.sections or SECTIONS:
        began = time.perf_counter()
        try:
            with report.section(name), _as_a_long_job() if name in WARM else contextlib.nullcontext():
                importlib.import_module(f"benchmarks.speed.sections.{name}").run(report)
        except Exception as error:  # the other sections' figures are still worth having
            traceback.print_exc()
            report.failures.append(f"The section `{name}` stopped at {type(error).__name__}: {error}")
        print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr)

    OUTPUT.mkdir(exist_ok=True)
    text = report.markdown()
    (OUTPUT / "speed.md").write_text(text, encoding="utf-8")
    print(text)
    if arguments.manual and (unplaced := update_manual(report.tables)):
        print(f"docs/speed.md has no table of {', '.join(unplaced)}", file=sys.stderr)
    return 1 if report.failures else 0


if __name__ == "__main__":
    sys.exit(main())
