"""Simulated runs after Burés and Larrosa, Nature 613, 689 (2023). The samples are ours, not theirs.

Nothing here uses kinsym: the steps are written out again, and scipy's LSODA solves them.

Every constant is log-uniform over 1e-5 to 1e5. Three runs have [S]0 = 1, and a loading from each third of the range
from 1 to 10 mol %, on a logarithmic scale. The fourth has the middle loading, and starts with 20 to 60 % of S already
turned into P. Each is read at six even times, the last when it has made 90 % of all the product that it ever will.

A draw is kept if its special step matters. In the run with the least catalyst, the yield must reach 50 %, and at that
moment 20 to 80 % of the catalyst must be in the form that the step brings about or waits on: the dimer (M2), the
catalyst that is not yet active (M3, M6 to M8), the complex that awaits a partner (M4, M5), or the dead catalyst (M9 to
M20). In M20 each of the two routes must have caused a quarter of the loss.
"""

import json
import tempfile
import warnings
from hashlib import sha256
from pathlib import Path

import numba
import numpy as np
from scipy.integrate import ODEintWarning, odeint

# c is the catalyst as it is added, a its active form, and x and y their complexes. Each letter is one molecule.
CYCLE = "Sc=x x=Pc "
ACTIVE_CYCLE = "Sa=x x=Pa "
SCHEMES = {  # the steps, and the special form with the catalysts in one molecule of it
    "M1": (CYCLE, {}),
    "M2": (CYCLE + "cc=d", {"d": 2}),
    "M3": (ACTIVE_CYCLE + "cc=a", {"c": 1}),
    "M4": ("Sc=xL xL=Pc", {"x": 1}),
    "M5": ("Sc=x xc=yc y=Pc", {"x": 1}),
    "M6": (ACTIVE_CYCLE + "c>a", {"c": 1}),
    "M7": (ACTIVE_CYCLE + "Sc=a", {"c": 1}),
    "M8": (ACTIVE_CYCLE + "c=aL", {"c": 1}),
    **{
        f"M{number}": (CYCLE + f"{left}>d", {"d": left.count("c") + left.count("x")})
        for number, left in enumerate(["c", "cI", "cS", "cP", "cc", "x", "xI", "xS", "xP", "xx", "cx"], 9)
    },
    "M20": (CYCLE + "c>d x>y", {"d": 1, "y": 1}),
}
SPECIES = "SPcaxydLI"
READINGS = 6
SPECIAL_SHARE = 0.2, 0.8
SURVEY = np.concatenate([[0.0], np.geomspace(1e-6, 1e10, 321)])  # times that span every draw's course


def sample(number, seed):
    """Without noise. The schemes take turns. It is kept on disk, as most draws are thrown away."""
    edition = sha256(Path(__file__).read_bytes()).hexdigest()[:8]
    path = Path(tempfile.gettempdir(), f"kinsym-samples-{edition}", f"{seed}-{number}.json")
    if not path.exists():
        name = list(SCHEMES)[number % len(SCHEMES)]
        rng = np.random.default_rng([seed, number])
        while (runs := drawn_runs(name, rng)) is None:
            pass
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps({"truth": name, "runs": runs}))
    return json.loads(path.read_text())


def with_noise(runs, noise, rng):
    """The columns of one table. `noise` is the deviation of every reading, as a share of the largest [S]0."""
    table = {"experiment": [f"run{number}" for number in range(1, len(runs) + 1) for _ in range(READINGS)]}
    for name in runs[0]:
        table[name] = np.concatenate([np.broadcast_to(run[name], READINGS) for run in runs])
    return table | {name: table[name] + rng.normal(0, noise, len(table[name])) for name in "SP"}


def drawn_runs(name, rng):
    steps, special = SCHEMES[name]
    orders, changes = matrices(steps)
    constants = 10 ** rng.uniform(-5, 5, len(orders))
    loadings = 10 ** (-2 + (np.arange(3) + rng.random(3)) / 3)
    poison = loadings[0] * rng.uniform(0.2, 1.0)
    added = rng.uniform(0.2, 0.6)
    runs = []
    for loading, product in [*((each, 0.0) for each in loadings), (loadings[1], added)]:
        amounts = {"S": 1 - product, "P": product, "c": loading, "I": poison}
        start = np.array([amounts.get(each, 0.0) for each in SPECIES])
        survey = solved(start, SURVEY, (constants, orders, changes), 1e-5)
        if survey is None or not (runs or matters(survey, special, loading)):
            return None
        made = survey[:, 1] - product
        if made.max() < 0.1 * (1 - product):  # the added product has left nothing to follow
            return None
        times = np.linspace(0, SURVEY[np.argmax(made >= 0.9 * made.max())], READINGS + 1)
        if (course := solved(start, times, (constants, orders, changes), 1e-9)) is None:
            return None
        readings = {"time": times[1:].tolist(), "S": course[1:, 0].tolist(), "P": course[1:, 1].tolist()}
        runs.append({"[S]0": 1 - product, "[P]0": product, "[cat]0": loading, **readings})
    return runs


def matters(survey, special, loading):
    half = np.argmax(survey[:, 1] >= 0.5)
    if not half:
        return False
    yields = survey[half - 1 : half + 1, 1]
    shares = [
        count * np.interp(0.5, yields, survey[half - 1 : half + 1, SPECIES.index(form)]) / loading
        for form, count in special.items()
    ]
    return not shares or (SPECIAL_SHARE[0] <= sum(shares) <= SPECIAL_SHARE[1] and min(shares) >= sum(shares) / 4)


def matrices(steps):
    """Reactions x species: the orders, and the changes."""
    sides = []
    for step in steps.split():
        left, right = step.replace("=", ">").split(">")
        sides += [(left, right), (right, left)] if "=" in step else [(left, right)]
    counts = np.array([[[side.count(each) for each in SPECIES] for side in pair] for pair in sides])
    return counts[:, 0].copy(), (counts[:, 1] - counts[:, 0]).astype(float)


def solved(start, times, arguments, tolerance):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        try:
            return odeint(slopes, start, times, arguments, jacobian, rtol=tolerance, atol=1e-9 * tolerance, mxstep=5000)
        except ODEintWarning:
            return None


@numba.njit
def slopes(amounts, time, constants, orders, changes):
    found = np.zeros(len(amounts))
    for r in range(len(constants)):
        rate = constants[r]
        for s in range(len(amounts)):
            rate *= amounts[s] ** orders[r, s]
        for s in range(len(amounts)):
            found[s] += changes[r, s] * rate
    return found


@numba.njit
def jacobian(amounts, time, constants, orders, changes):
    found = np.zeros((len(amounts), len(amounts)))
    for r in range(len(constants)):
        for by in range(len(amounts)):
            if orders[r, by]:
                partial = constants[r] * orders[r, by]
                for s in range(len(amounts)):
                    partial *= amounts[s] ** (orders[r, s] - (s == by))
                for s in range(len(amounts)):
                    found[s, by] += changes[r, s] * partial
    return found
