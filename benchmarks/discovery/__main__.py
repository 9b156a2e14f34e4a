"""python -m benchmarks.discovery [--count 400] [--noise 0.01 0.05] [--seed 0] [--baseline 2] [--jobs 1]

Times are processor seconds on one thread, after a first sample that is not counted.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

from benchmarks.discovery.trials import discovered, fitted_separately

PROGRESS_EVERY = 50  # samples


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--count", type=int, default=400, help="samples; the 20 schemes take turns")
    parser.add_argument("--noise", type=float, nargs="+", default=[0.01, 0.05], help="deviations, with [S]0 = 1")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--baseline", type=int, default=2, help="samples on which all 20 are also fitted separately")
    parser.add_argument("--jobs", type=int, default=1, help="processes; only the time on the clock depends on it")
    arguments = parser.parse_args()

    warm_up = arguments.seed, arguments.noise[0], 0
    discovered(*warm_up)  # so that the processes find everything compiled
    with ProcessPoolExecutor(arguments.jobs, get_context("spawn"), discovered, warm_up) as pool:
        lines = [line for noise in arguments.noise for line in measured(pool, noise, arguments)]
    print(*lines, sep="\n")


def measured(pool, noise, arguments):
    outcomes = []
    for outcome in pool.map(partial(discovered, arguments.seed, noise), range(arguments.count)):
        outcomes.append(outcome)
        if len(outcomes) % PROGRESS_EVERY == 0:
            print(f"{len(outcomes)} at noise {noise:g}: {headline(outcomes)}", file=sys.stderr, flush=True)
    yield f"{len(outcomes)} simulated samples of our own, with noise {noise:g} and seed {arguments.seed}"
    yield from report(outcomes)

    chosen = np.random.default_rng(arguments.seed).permutation(arguments.count)[: arguments.baseline].tolist()
    if separate := list(pool.map(partial(fitted_separately, arguments.seed, noise), chosen)):
        theirs = np.mean(separate)
        ours = np.mean([outcomes[number].seconds for number in chosen])
        yield (
            f"  on {len(chosen)} of them, 20 separate fits take {theirs:.1f} s and discover {ours:.2f} s: "
            f"1/{theirs / ours:.1f} of the time"
        )


def share(flags):
    mean = np.mean(flags)
    return f"{100 * mean:.1f} ± {100 * np.sqrt(mean * (1 - mean) / len(flags)):.1f} %"


def headline(outcomes):
    first = share([each.names[0] == each.truth for each in outcomes])
    three = share([each.truth in each.names[:3] for each in outcomes])
    plausible = share([each.truth in each.plausible for each in outcomes])
    return f"truth first {first}, in the first three {three}, plausible {plausible}"


def report(outcomes):
    sizes = [len(each.plausible) for each in outcomes]
    seconds = np.mean([each.seconds for each in outcomes])
    mistakes = Counter(f"{each.truth} as {each.names[0]}" for each in outcomes if each.names[0] != each.truth)
    yield "  mistaken most often: " + ", ".join(f"{words} ({count})" for words, count in mistakes.most_common(8))
    yield f"  size of plausible: mean {np.mean(sizes):.1f}, median {np.median(sizes):g}, empty in {sizes.count(0)}"
    yield f"  by BIC alone, truth first {share([each.first_by_bic == each.truth for each in outcomes])}"
    yield f"  {headline(outcomes)}; {seconds:.2f} s a sample"


if __name__ == "__main__":
    main()
