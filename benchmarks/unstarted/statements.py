"""Titrations, vessels, events and steady states, in random units. Only the search is on trial, so kinsym simulates."""

import numpy as np

import kinsym
from benchmarks.unstarted.problem import Problem, with_starts


def decades(rng, low, high):
    return 10 ** rng.uniform(low, high)


def simulated(rng, text, truth, times, seen, noise=0.01, logs=None, **series):
    """The noise is a share of each column's range. `seen` is names, or a number of wavelengths."""
    run = with_starts(text, truth).simulate(times, logs, **series)
    signals = dict(zip(run.species, run.concentrations.T, strict=True)) | dict(run.observables)
    options = {"at": series["at"]} if "at" in series else {}
    if isinstance(seen, dict):
        wavelengths = np.linspace(0, 1, 30)
        exact = sum(np.outer(signals[name], np.exp(-(((wavelengths - at) / 0.25) ** 2))) for name, at in seen.items())
        data = kinsym.Data(times, rng.normal(exact, noise / 3 * exact.max()), 300 + 300 * wavelengths)
        dark = [name for name in run.species if name not in seen]
        return Problem(text, truth, data, options | {"vary": series.get("vary"), "dark": dark})
    data = {series.get("vary", "time"): times} | {name: np.interp(times, *log) for name, log in (logs or {}).items()}
    data |= {name: rng.normal(signals[name], noise * np.ptp(signals[name])) for name in seen}
    return Problem(text, truth, data, options)


def titration(rng, text, truth, forms, amounts, vary="[G]0", total="[H]0"):
    """By spectra, or by the shifts of two nuclei in fast exchange. `forms` counts the observed molecule in each."""
    if rng.random() < 0.5:
        places = rng.permutation(np.linspace(0.1, 0.9, len(forms)))
        return simulated(rng, text, truth, amounts, dict(zip(forms, places, strict=True)), vary=vary)
    for nucleus in "ab":
        terms = " + ".join(f"{count}*{nucleus}{k}*[{name}]" for k, (name, count) in enumerate(forms.items()))
        text += f"\nobserve shift_{nucleus} = ({terms})/{total}"
        shifts = rng.uniform(1, 9) + rng.normal(0, 0.4, len(forms))
        truth = truth | {f"{nucleus}{k}": shift for k, shift in enumerate(shifts)}
    return simulated(rng, text, truth, amounts, ["shift_a", "shift_b"], 0.003, vary=vary)


def guests(host, most):
    return np.r_[0, np.geomspace(0.1, most, 24)] * host


def one_to_one(rng):
    host = decades(rng, -6, 1)
    truth = {"K": decades(rng, -1.5, 2.5) / host}
    return titration(rng, f"H + G <=> HG : equilibrium K\n[H]0 = {host}", truth, {"H": 1, "HG": 1}, guests(host, 30))


def one_to_two(rng):
    host = decades(rng, -6, 1)
    first = decades(rng, -0.5, 2.5) / host
    text = f"H + G <=> HG : equilibrium K1\nHG + G <=> HG2 : equilibrium K2\n[H]0 = {host}"
    truth = {"K1": first, "K2": first * decades(rng, -2, -0.3)}
    return titration(rng, text, truth, {"H": 1, "HG": 1, "HG2": 1}, guests(host, 100))


def two_to_one(rng):
    host = decades(rng, -6, -2)
    first = np.log10(decades(rng, 0, 2) / host)
    text = f"H + G <=> HG : equilibrium 10^logK\n2 H + G <=> H2G : equilibrium 10^logB\n[H]0 = {host}"
    truth = {"logK": first, "logB": 2 * first + rng.uniform(-1.3, 0)}
    return titration(rng, text, truth, {"H": 1, "HG": 1, "H2G": 2}, guests(host, 20))


def dimerisation(rng):
    middle = decades(rng, -6, 0)
    truth = {"K": decades(rng, -1, 1) / middle}
    amounts = middle * np.geomspace(0.03, 30, 20)
    return titration(rng, "2 H <=> H2 : equilibrium K", truth, {"H": 1, "H2": 2}, amounts, "[H]0")


def competition(rng):
    host = decades(rng, -7, -3)
    text = f"H + D <=> HD : equilibrium KD\nH + G <=> HG : equilibrium KG\n[H]0 = {host}\n[D]0 = {host}"
    known = decades(rng, 0.5, 2) / host
    truth = {"KG": known * decades(rng, -2, 1)}
    return titration(rng, f"{text}\nKD = {known}", truth, {"D": 1, "HD": 1}, guests(host, 300), total="[D]0")


def acid_text(rng, count):
    forms = [f"H{count - k}A" for k in range(count)] + ["A"]
    lines = [f"{forms[k]} <=> H+ + {forms[k + 1]} : equilibrium 10^-pK{k + 1}" for k in range(count)]
    constants = np.sort(rng.uniform(2.5, 11.5 - 1.2 * (count - 1), count)) + 1.2 * np.arange(count)
    return "\n".join(lines), {f"pK{k + 1}": value for k, value in enumerate(constants)}, forms


def acid_at_held_ph(rng):
    text, truth, forms = acid_text(rng, rng.integers(1, 4))
    text += f"\nhold H+\n[H+]0 = 10^-pH\n[{forms[0]}]0 = 1e-4\npH = 7"
    return titration(rng, text, truth, dict.fromkeys(forms, 1), np.linspace(1.5, 12.5, 34), "pH", "1e-4")


def acid_by_electrode(rng):
    count = rng.integers(1, 4)
    text, truth, forms = acid_text(rng, count)
    text += f"\n0 <=> H+ + OH- : equilibrium 1e-14\n[{forms[0]}]0 = acid*50/(50 + added)"
    text += "\n[OH-]0 = 0.1*added/(50 + added)\nobserve pH = -log10([H+])"
    truth["acid"] = rng.uniform(0.005, 0.02)
    added = np.linspace(0, 500 * truth["acid"] * count * rng.uniform(1.2, 1.6), 50)
    return simulated(rng, text, truth, added, ["pH"], 0.002, vary="added")


def dose_response(rng):
    middle = decades(rng, -9, 2)
    ends = rng.permutation([rng.uniform(0, 20), rng.uniform(80, 120)])
    truth = {"bottom": ends[0], "top": ends[1], "hill": rng.uniform(0.6, 3)}
    half = middle * decades(rng, -1.5, 1.5)
    doses = middle * np.geomspace(1e-3, 1e3, 16)
    form = rng.integers(3)
    curve = ["/(1 + (EC50/dose)^hill)", "*dose^hill/(EC50^hill + dose^hill)", "/(1 + 10^((logEC50 - dose)*hill))"][form]
    truth |= {"logEC50": np.log10(half)} if form == 2 else {"EC50": half}
    text = f"observe effect = bottom + (top - bottom){curve}\ndose = 1"
    return simulated(rng, text, truth, np.log10(doses) if form == 2 else doses, ["effect"], 0.03, vary="dose")


def pre_equilibrium(rng):
    span, level = decades(rng, -3, 4), decades(rng, -6, 0)
    text = f"E + S <=> ES : equilibrium K\nES -> E + P : k\nE + P <=> EP : equilibrium Kp\n[S]0 = {level}"
    truth = {"K": decades(rng, 0, 1.3) / level, "Kp": decades(rng, -0.5, 1) / level, "k": decades(rng, 2.3, 3) / span}
    return simulated(rng, f"{text}\n[E]0 = {level / 100}", truth, np.linspace(0, span, 60), ["P", "ES"])


def rate_by_ph(rng):
    text = "HA <=> H+ + A : equilibrium 10^-pK\nA -> P : k\nHA -> P : k0\nhold H+\n[H+]0 = 10^-pH\n[HA]0 = 1e-3\npH = 7"
    rate = decades(rng, -4, 3)
    truth = {"pK": rng.uniform(3.5, 10.5), "k": rate, "k0": rate * decades(rng, -1.5, -0.5)}
    return simulated(rng, text + "\nobserve v = d[P]/dt", truth, np.linspace(2, 12, 21), ["v"], vary="pH", at=0)


def fed_batch(rng):
    span, volume, level = decades(rng, -1, 4), decades(rng, -3, 3), decades(rng, -3, 0)
    text = f"A + B -> C : k\nvessel V = {volume}\nfrom 0 to stop: feed F with B = stock\n[A]0 = {level}"
    stop = span * rng.uniform(0.2, 0.7)
    truth = {"k": decades(rng, 0.5, 1.5) / level / span, "stop": stop, "F": volume / stop * decades(rng, -1, 0)}
    truth["stock"] = level * volume / (truth["F"] * stop) * rng.uniform(0.7, 2)
    return simulated(rng, text, truth, np.linspace(0, span, 50), ["A", "B", "C"])


def stirred_tank(rng):
    span, flow, level = decades(rng, -1, 4), decades(rng, -4, 3), decades(rng, -6, 0)
    text = f"A -> B : k1\nB -> C : k2\nvessel V ~ ?\nfrom 0: feed {flow} with A = {level}\nfrom 0: drain {flow}"
    truth = {"V": flow * span * decades(rng, -1, -0.3), "k1": decades(rng, 0.3, 1.3) / span}
    truth["k2"] = decades(rng, 0, 1) / span
    return simulated(rng, text, truth, np.linspace(0, span, 40), ["B", "C"])


def addition(rng):
    span, volume, level = decades(rng, -1, 4), decades(rng, -3, 3), decades(rng, -6, 0)
    text = f"A + B -> C : k\nvessel V = {volume}\nat moment: add volume v with B = stock\n[A]0 = {level}"
    truth = {"k": decades(rng, 0.7, 1.5) / level / span, "moment": span * rng.uniform(0.1, 0.7)}
    truth |= {"v": volume * decades(rng, -1, -0.3), "stock": level * decades(rng, 0.5, 1.2)}
    return simulated(rng, text, truth, np.linspace(0, span, 60), ["A", "C"])


def switched_constant(rng):
    span, level = decades(rng, -3, 4), decades(rng, -6, 0)
    text = f"A -> B : k\nB -> C : k2\nat moment: set k = later\n[A]0 = {level}"
    truth = {"k": decades(rng, -0.5, 0.2) / span, "later": decades(rng, 0.7, 1.3) / span}
    truth |= {"k2": decades(rng, 0, 1) / span, "moment": span * rng.uniform(0.15, 0.8)}
    return simulated(rng, text, truth, np.linspace(0, span, 60), ["B"])


def refill(rng):
    span, level = decades(rng, -3, 4), decades(rng, -6, 3)
    text = f"A -> B : k\nwhen [A] < low: set A = high\n[A]0 = {level}"
    truth = {"k": rng.uniform(2.5, 6) / span, "low": level * rng.uniform(0.1, 0.4)}
    truth["high"] = level * rng.uniform(0.7, 1.5)
    return simulated(rng, text, truth, np.linspace(0, span, 80), ["A", "B"])


def delayed_quench(rng):
    span, level = decades(rng, -3, 4), decades(rng, -6, 3)
    text = f"A -> B : k1\nB -> C : k2\nwhen [C] > limit: set k1 = slowed\n[A]0 = {level}"
    truth = {"k1": rng.uniform(1.5, 3) / span, "k2": rng.uniform(3, 12) / span, "limit": level * rng.uniform(0.1, 0.4)}
    truth["slowed"] = truth["k1"] * rng.uniform(0.05, 0.3)
    return simulated(rng, text, truth, np.linspace(0, span, 60), ["B", "C"])


def logged_temperature(rng):
    span = decades(rng, 0, 4)
    times = np.linspace(0, span, 60)
    text = "A -> B : k0*exp(-Ea/(8.314*T))\nB -> C : arrhenius(k2, Eb, T, 320)\ninput T\n[A]0 = 1"
    truth = {"Ea": rng.uniform(4e4, 1e5), "Eb": rng.uniform(4e4, 1e5), "k2": decades(rng, -0.3, 0.5) / span}
    truth["k0"] = decades(rng, 0.3, 1) / span * np.exp(truth["Ea"] / 8.314 / 320)
    return simulated(rng, text, truth, times, ["A", "B"], logs={"T": (times, 295 + 50 * times / span)})


def settled_start(rng):
    span, level, ligand = decades(rng, -1, 4), decades(rng, -9, 0), decades(rng, -9, 0)
    text = "0 -> R : made\nR -> 0 : lost\nR -> X : kon*L\nX -> 0 : cleared\nbegin at steady state with L = basal"
    truth = {"lost": decades(rng, 0, 0.7) / span, "cleared": decades(rng, 0.3, 1.3) / span}
    truth |= {"made": level / span, "kon": decades(rng, 0.7, 1.3) / span / ligand}
    truth["basal"] = ligand * rng.uniform(0.03, 0.2)
    return simulated(rng, f"{text}\nL = {ligand}", truth, np.linspace(0, span, 50), ["R", "X"])


_ALL = (
    *(one_to_one, one_to_two, two_to_one, dimerisation, competition, acid_at_held_ph, acid_by_electrode),
    *(dose_response, pre_equilibrium, rate_by_ph, fed_batch, stirred_tank, addition, switched_constant, refill),
    *(delayed_quench, logged_temperature, settled_start),
)
KINDS = {each.__name__.replace("_", " "): each for each in _ALL}
