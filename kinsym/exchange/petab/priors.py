"""PEtab's prior distributions as Priors, or as bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from kinsym.base.prior import CAUCHY, LAPLACE, NORMAL, Prior
from kinsym.base.text import did_you_mean
from kinsym.exchange.petab.files import Row
from kinsym.language.mechanism import Quantity

_SMALLEST = 1e-300  # stands for a lower bound of 0, at which a density may be infinite
_ON_ITS_SCALE = "parameterscale"
_PER_LOGARITHM = {"log": 1.0, "log10": math.log(10)}


def _gamma(shape: float, scale: float) -> Prior:
    return Prior(power=shape - 1, decay=1 / scale, mode=(shape - 1) * scale)


# Each with the number of its parameters. A density of x in ln x has the factor 1/x, which shifts a Gaussian's centre.
_PRIORS: dict[str, tuple[int, Callable[..., Prior]]] = {
    "normal": (2, lambda mean, deviation: Prior(NORMAL, mean, deviation)),
    "laplace": (2, lambda location, scale: Prior(LAPLACE, location, scale)),
    "cauchy": (2, lambda location, scale: Prior(CAUCHY, location, scale)),
    "lognormal": (2, lambda mean, deviation: Prior(NORMAL, mean - deviation**2, deviation, True)),
    "loglaplace": (2, lambda at, scale: Prior(LAPLACE, at, scale, True, -1.0, mode=math.exp(at) * (scale <= 1))),
    "gamma": (2, _gamma),
    "chisquare": (1, lambda freedom: _gamma(freedom / 2, 2.0)),
    "exponential": (1, lambda scale: _gamma(1.0, scale)),
    "rayleigh": (1, lambda scale: Prior(NORMAL, 0.0, scale, power=1.0, mode=scale)),
    "uniform": (2, lambda low, high: Prior()),
    "loguniform": (2, lambda low, high: Prior(power=-1.0, mode=low)),
}


def with_prior(quantity: Quantity, row: Row, kind: str, column: str, scale: str = "lin") -> Quantity:
    """`column` holds the prior's numbers. A 'parameterScale' prior is a density of the logarithm that `scale` names."""
    word = kind.lower().replace("-", "")
    family = word.removeprefix(_ON_ITS_SCALE)
    if not quantity.fitted or not kind or (family == "uniform" and not row.text(column)):
        return quantity
    if family not in _PRIORS or (family != word and family not in ("uniform", "normal", "laplace")):
        raise row.error(f"there is no prior '{kind[:60]}'.{did_you_mean(kind, _PRIORS)}")
    count, make = _PRIORS[family]
    numbers = [row.as_number(each, column) for each in row.items(column)]
    if len(numbers) != count:
        raise row.error(f"a {kind} prior takes {('one number', 'two numbers, as in 1;2')[count - 1]} in {column}.")
    logarithmic = family != word and scale != "lin"
    try:
        if logarithmic:
            numbers = [_PER_LOGARITHM[scale] * each for each in numbers]
        prior = make(*numbers)
        if family.endswith("uniform"):
            low, high = map(math.exp, numbers) if logarithmic else numbers
            return _within(quantity, row, prior, low, high)
        is_proper = numbers[-1] > 0 and (family != "gamma" or numbers[0] > 0) and all(map(math.isfinite, numbers))
    except ArithmeticError:
        is_proper = False
    if not is_proper:
        raise row.error(f"{row.text(column)} gives no {kind} prior. Its numbers must be finite, and its scale above 0.")
    return _within(quantity, row, prior._replace(logarithmic=True) if logarithmic else prior, -math.inf, math.inf)


def _within(quantity: Quantity, row: Row, prior: Prior, low: float, high: float) -> Quantity:
    """With its bounds drawn in to where the prior is not zero."""
    lower = max(quantity.lower, low, 0.0 if prior.logarithmic or prior.power or prior.decay else -math.inf)
    upper = min(quantity.upper, high)
    if not lower < upper:
        raise row.error(f"the prior of {quantity.name} is zero between its bounds. Change the one or the other.")
    mode = min(max(prior.mode, lower, _SMALLEST), upper) if prior.power or prior.decay else 1.0
    return replace(quantity, lower=lower, upper=upper, prior=None if prior == Prior() else prior._replace(mode=mode))
