"""What a chemist would write to fit the NO oxidation with scipy: `python scipy_fit.py no_oxidation.csv`."""

import sys

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares

START = np.array([1e-6, 1e-4])

times, measured = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, unpack=True)


def residuals(steps: np.ndarray) -> np.ndarray:
    forward, reverse = START * np.exp(steps)
    extent = odeint(lambda x, _: forward * (126.2 - x) * (91.9 - x) ** 2 - reverse * x**2, 0.0, np.r_[0, times])
    return extent[1:, 0] - measured


found = least_squares(residuals, np.zeros(2), diff_step=1e-4)
constants = START * np.exp(found.x)
covariance = np.linalg.inv(found.jac.T @ found.jac) * 2 * found.cost / (len(times) - 2)
print(*constants, *constants * np.sqrt(covariance.diagonal()))
