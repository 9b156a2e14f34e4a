"""Three problems of the PEtab benchmark collection from random starts, for kinsym and for pyPESTO with AMICI and Fides.

    python -m benchmarks.petab_starts FOLDER [--tool kinsym|pypesto] [--starts 100] [--problem Boehm_JProteomeRes2014]

FOLDER holds the collection's problems, each in its own folder. Both tools get the same starts, which are even on each
parameter's scale between its bounds, and make one local fit from each. A success comes within 2 of the best negative
log-likelihood, that of the nominal values, or beats it, as some do for Zheng. The time to reach it is the processor
time of all the fits over the number of successes; reading and compiling the model are not counted. Each tool is
imported only when it is asked for, so the two may be in different environments.
"""

import argparse
import logging
import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import petab.v1

PROBLEMS = "Boehm_JProteomeRes2014", "Bruno_JExpBot2016", "Zheng_PNAS2012"
NEAR = 2.0


def starts_of(problem, count, seed):
    """On the parameters' scales, in the order of `x_free_ids`."""
    lower, upper = problem.get_lb(fixed=False, scaled=True), problem.get_ub(fixed=False, scaled=True)
    return np.random.default_rng(seed).uniform(lower, upper, (count, len(lower)))


def with_kinsym(path, problem, scratch):
    """The negative log-likelihood at the nominal values, and a function from a start to that of its fit."""
    import kinsym
    from kinsym.fitting import pose_petab, result_of

    nominal = -kinsym.fit(path, max_iterations=0).log_likelihood
    posed = pose_petab(path, {})
    parameters = posed.objective.parameters

    def fit(start):
        values = problem.unscale_parameters(dict(zip(problem.x_free_ids, start, strict=True)))
        point = np.clip([values[name] for name in parameters.names], parameters.lower, parameters.upper)
        objective = posed.objective.replaced(parameters=replace(parameters, start=point))
        try:
            return -result_of(posed._replace(objective=objective)).log_likelihood
        except kinsym.KinsymError:
            return math.inf

    return nominal, fit


def with_pypesto(path, problem, scratch):
    """Forward sensitivities, and Fides with its hybrid Hessian."""
    import fides
    import pypesto.optimize
    import pypesto.petab

    posed = pypesto.petab.PetabImporter(problem, output_folder=scratch).create_problem()
    nominal = posed.objective(np.array(problem.x_nominal_free_scaled))

    def fit(start):
        optimizer = pypesto.optimize.FidesOptimizer(hessian_update=fides.HybridFixed(), verbose=logging.ERROR)
        found = pypesto.optimize.minimize(
            posed, optimizer, n_starts=1, startpoint_method=lambda **_: start[None], progress_bar=False
        )
        return found.optimize_result.fval[0]

    return nominal, fit


TOOLS = {"kinsym": with_kinsym, "pypesto": with_pypesto}


def measure(path, tool, count, seed):
    problem = petab.v1.Problem.from_yaml(path)
    with tempfile.TemporaryDirectory() as scratch:
        nominal, fit = TOOLS[tool](path, problem, str(Path(scratch, path.stem)))
        began = time.process_time()
        losses = np.nan_to_num([fit(start) for start in starts_of(problem, count, seed)], nan=math.inf, posinf=math.inf)
        seconds = time.process_time() - began
    successes = int(np.sum(losses <= nominal + NEAR))
    each = f"{seconds / successes:.3g}" if successes else f"over {seconds:.3g}"
    return f"| {path.stem} | {tool} | {nominal:.2f} | {losses.min():.2f} | {successes} of {count} | {each} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tool", choices=TOOLS, action="append")
    parser.add_argument("--problem", action="append")
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("| Problem | Tool | Nominal | Best found | Successes | Seconds for each |\n|---|---|---|---|---|---|")
    for name in arguments.problem or PROBLEMS:
        for tool in arguments.tool or TOOLS:
            print(measure(arguments.folder / name / f"{name}.yaml", tool, arguments.starts, arguments.seed), flush=True)


if __name__ == "__main__":
    main()
