"""python -m benchmarks.discovery [--count 400] [--noise 0.01] [--seed 0] [--baseline 2]

Times are processor seconds on one thread, after a first sample that is not counted.
"""

import argparse
import time
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas

import kinsym
from benchmarks.discovery.samples import sample, with_noise
from kinsym.discovery import discover
from kinsym.discovery.families import files_of


def data_of(number, arguments):
    drawn = sample(number, arguments.seed)
    rng = np.random.default_rng([arguments.seed, number, 1])
    return drawn["truth"], pandas.DataFrame(with_noise(drawn["runs"], arguments.noise, rng))


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def discovered(data):
    return discover(data, family="catalytic", workers=1)


def fitted_separately(data):
    """`fit` for each scheme with its own search for starts, but with no errors or findings. The best by BIC."""
    scores = {}
    for path in files_of("catalytic"):
        text = "\n".join(line for line in path.read_text().splitlines() if not line.startswith("observe"))
        with suppress(kinsym.FitError):
            result = kinsym.fit(text, data, workers=1)
            scores[path.stem] = result.n * np.log(result.ssq) - result.dof * np.log(result.n)
    return min(scores, key=scores.get)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--count", type=int, default=400, help="samples; the 20 schemes take turns")
    parser.add_argument("--noise", type=float, default=0.01, help="the deviation of a reading, with [S]0 = 1")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--baseline", type=int, default=2, help="samples on which all 20 are also fitted separately")
    arguments = parser.parse_args()

    discovered(data_of(0, arguments)[1])
    outcomes = []
    for number in range(arguments.count):
        truth, data = data_of(number, arguments)
        found, seconds = timed(discovered, data)
        outcomes.append((truth, found.names, found.plausible, seconds))
    report(outcomes, arguments)

    chosen = np.random.default_rng(arguments.seed).permutation(arguments.count)[: arguments.baseline].tolist()
    if separate := [timed(fitted_separately, data_of(number, arguments)[1]) for number in chosen]:
        theirs = np.mean([seconds for _, seconds in separate])
        ours = np.mean([outcomes[number][3] for number in chosen])
        same = sum(first == outcomes[number][1][0] for (first, _), number in zip(separate, chosen, strict=True))
        print(f"On {len(chosen)} of them, 20 separate fits take {theirs:.1f} s and discover {ours:.2f} s:", end=" ")
        print(f"1/{theirs / ours:.1f} of the time. The same scheme is first in {same}.")


def report(outcomes, arguments):
    def share(flags):
        mean = np.mean(flags)
        return f"{100 * mean:.1f} ± {100 * np.sqrt(mean * (1 - mean) / len(flags)):.1f} %"

    sizes = [len(plausible) for _, _, plausible, _ in outcomes]
    mistakes = Counter(f"{truth} as {names[0]}" for truth, names, _, _ in outcomes if names[0] != truth)
    print(f"{len(outcomes)} simulated samples of our own, with noise {arguments.noise:g} and seed {arguments.seed}")
    print("  truth first         ", share([names[0] == truth for truth, names, _, _ in outcomes]))
    print("  truth in first three", share([truth in names[:3] for truth, names, _, _ in outcomes]))
    print("  truth plausible     ", share([truth in plausible for truth, _, plausible, _ in outcomes]))
    print(f"  size of plausible    mean {np.mean(sizes):.1f}, median {np.median(sizes):g}, empty in {sizes.count(0)}")
    print(f"  seconds a sample     {np.mean([each[3] for each in outcomes]):.2f}")
    print("  mistaken most often ", ", ".join(f"{words} ({count})" for words, count in mistakes.most_common(8)))


if __name__ == "__main__":
    main()
