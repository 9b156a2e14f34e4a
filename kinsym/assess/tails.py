"""Upper tail probabilities. scipy.stats takes longer to import than most fits take to run."""

from __future__ import annotations


def student_tail(t: float, dof: float) -> float:
    from scipy.special import stdtr

    return float(stdtr(dof, -t))


def f_tail(ratio: float, above: float, below: float) -> float:
    from scipy.special import fdtrc

    return float(fdtrc(above, below, ratio))


def chi_squared_tail(square: float, dof: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, square))


def beta_tail(x: float, a: float, b: float) -> float:
    from scipy.special import betainc

    return float(betainc(b, a, 1 - x))


def normal_score(tail: float) -> float:
    from scipy.special import ndtri

    return -float(ndtri(min(max(tail, 1e-300), 1 - 1e-15)))
