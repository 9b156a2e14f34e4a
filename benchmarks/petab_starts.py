"""Three problems of the PEtab benchmark collection from random starts, for kinsym and for pyPESTO with AMICI and Fides.

    python -m benchmarks.petab_starts FOLDER [--problem Boehm_JProteomeRes2014] [--starts 100] [--seconds 120]

FOLDER holds the collection's problems, each in its own folder. Both tools get one list of starts, which are even on
each parameter's scale between its bounds, and make one local fit from each in turn, at their default settings. A tool
begins no further start once it has used its `--seconds`.

A success comes within 2 of a target for the negative log-likelihood. The *nominal* target is the published optimum.
Where a fit beats that by more than 2, as on Zheng's problem, the *best found* by either tool is a second target. Each
tool's best point is checked against the bounds, and evaluated by the other tool too. The time for a success is the
processor time of all the fits, on one thread, over the number of successes. Reading and compiling are not counted.
"""

from __future__ import annotations

import argparse
import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import petab.v1
from threadpoolctl import threadpool_limits

from kinsym.base.arrays import Floats

PROBLEMS = "Boehm_JProteomeRes2014", "Bruno_JExpBot2016", "Zheng_PNAS2012"
NEAR = 2.0
MODELS = Path(__file__).parent / "output" / "amici"


class Tool(NamedTuple):
    """Points are on the parameters' scales, in the order of `x_free_ids`. A loss is a negative log-likelihood."""

    loss: Callable[[Floats], float]
    fit: Callable[[Floats], tuple[float, Floats]]


class Fit(NamedTuple):
    loss: float
    point: Floats
    seconds: float


def bounds_of(problem: petab.v1.Problem) -> tuple[Floats, Floats]:
    return np.array(problem.get_lb(fixed=False, scaled=True)), np.array(problem.get_ub(fixed=False, scaled=True))


def with_kinsym(path: Path, problem: petab.v1.Problem, models: Path) -> Tool:
    """All that `kinsym.fit` does once it has read the problem."""
    import kinsym
    from kinsym.fitting import Problem, pose_petab, result_of

    fitting = pose_petab(path, {"workers": 1})
    evaluating = pose_petab(path, {"max_iterations": 0})

    def from_start(posed: Problem, start: Floats) -> tuple[float, Floats]:
        parameters = posed.objective.parameters
        named = problem.unscale_parameters(dict(zip(problem.x_free_ids, start, strict=True)))
        values = np.clip([named[name] for name in parameters.names], parameters.lower, parameters.upper)
        objective = posed.objective.replaced(parameters=replace(parameters, start=values))
        try:
            result = result_of(posed._replace(objective=objective))
        except kinsym.KinsymError:
            return math.inf, start
        found = problem.scale_parameters(result.values)
        return -result.log_likelihood, np.array([found[name] for name in problem.x_free_ids])

    result_of(fitting)  # loads or compiles whatever a fit needs
    return Tool(lambda point: from_start(evaluating, point)[0], lambda start: from_start(fitting, start))


def with_pypesto(path: Path, problem: petab.v1.Problem, models: Path) -> Tool:
    """Forward sensitivities, and Fides with its hybrid of the Fisher information and BFGS."""
    import pypesto.optimize
    import pypesto.petab

    logging.disable(logging.ERROR)  # AMICI logs every failed trial
    importer = pypesto.petab.PetabImporter(problem, output_folder=str(models / path.stem), model_name=path.stem)
    posed = importer.create_problem()
    optimizer = pypesto.optimize.FidesOptimizer(verbose=logging.ERROR)

    def fit(start: Floats) -> tuple[float, Floats]:
        posed.set_x_guesses(posed.get_full_vector(start)[None])
        found = pypesto.optimize.minimize(posed, optimizer, n_starts=1, progress_bar=False).optimize_result.list[0]
        if found.x is None or not math.isfinite(found.fval):
            return math.inf, start
        return found.fval, posed.get_reduced_vector(found.x)

    return Tool(posed.objective, fit)


TOOLS = {"kinsym": with_kinsym, "pypesto": with_pypesto}


def fits_from(tool: Tool, starts: Floats, seconds: float) -> list[Fit]:
    fits: list[Fit] = []
    for start in starts:
        if sum(fit.seconds for fit in fits) >= seconds:
            break
        began = time.process_time()
        loss, point = tool.fit(start)
        fits.append(Fit(loss, point, time.process_time() - began))
    return fits


def successes(fits: dict[str, list[Fit]], target: float) -> Iterator[str]:
    """For each tool, the cells of its row. With no success, its whole time stands as a bound."""
    shared = min(map(len, fits.values()))
    reached = {name: np.array([fit.loss <= target + NEAR for fit in own]) for name, own in fits.items()}
    each = {name: sum(fit.seconds for fit in own) / max(reached[name].sum(), 1) for name, own in fits.items()}
    for name, hits in reached.items():
        bound = "" if hits.any() else "over "
        compared = name != "kinsym" and "kinsym" in reached and reached["kinsym"].any()
        ratio = f"{bound}{each[name] / each['kinsym']:.3g}x" if compared else ""
        shares = f"{hits.sum()} of {len(hits)} | {hits[:shared].sum()} of {shared}"
        yield f"{name} | {shares} | {bound}{each[name]:.3g} | {ratio}"


def measure(path: Path, arguments: argparse.Namespace) -> Iterator[str]:
    problem = petab.v1.Problem.from_yaml(path)
    lower, upper = bounds_of(problem)
    starts = np.random.default_rng(arguments.seed).uniform(lower, upper, (arguments.starts, len(lower)))
    tools = {name: TOOLS[name](path, problem, arguments.models) for name in arguments.tool or TOOLS}
    with threadpool_limits(1):
        fits = {name: fits_from(tool, starts, arguments.seconds) for name, tool in tools.items()}
    best = {name: min(own, key=lambda fit: fit.loss) for name, own in fits.items()}
    nominal = min(tool.loss(np.array(problem.x_nominal_free_scaled)) for tool in tools.values())
    lowest = min(fit.loss for fit in best.values())
    targets = {"nominal": nominal} | ({"best found": lowest} if lowest < nominal - NEAR else {})

    yield f"\n## {path.stem}\n"
    yield "| Target | Tool | Successes | From the starts that both tried | Seconds for each | Against kinsym |"
    yield "|---|---|---|---|---|---|"
    for kind, target in targets.items():
        yield from (f"| {target:.2f} ({kind}) | {cells} |" for cells in successes(fits, target))
    yield ""
    for name, fit in best.items():
        inside = np.allclose(fit.point, np.clip(fit.point, lower, upper), rtol=0, atol=1e-12)
        checks = ", ".join(f"{tool.loss(fit.point):.3f} by {judge}" for judge, tool in tools.items())
        mean = np.mean([each.seconds for each in fits[name]])
        yield f"- {name}: {mean:.3g} s a start. Its best is {'within' if inside else 'BEYOND'} the bounds: {checks}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tool", choices=TOOLS, action="append")
    parser.add_argument("--problem", action="append")
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=120, help="of processor time, for each tool and problem")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--models", type=Path, default=MODELS, help="where AMICI keeps its compiled models")
    arguments = parser.parse_args()
    for name in arguments.problem or PROBLEMS:
        print("\n".join(measure(arguments.folder / name / f"{name}.yaml", arguments)), flush=True)


if __name__ == "__main__":
    main()
