"""Eliminate each spectrum's offset and gain, around the shared projector. `noise.flicker` has the model.

Everything is over sigma. Let u be the unit vector of an offset, and b_t V' the fitted spectrum t less its offset, as of
the last reweighting. P = 1 - Q Q' takes out what the pure spectra can follow, and R = P Y. The offsets are R u. The
gains g solve A g = s, with s_t = (R V)_t b_t and A = (b b') * P + 1/ratio^2, which is a diagonal less F F' of low rank.

The projector is given the data without both, so its loss and gradient are the right ones. Its normal matrix then loses
what the offsets and gains can imitate, as it did for the spectra.
"""

from __future__ import annotations

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError
from kinsym.objective.spectra.mixture import Mixture
from kinsym.objective.spectra.projection import Projection
from kinsym.objective.structs import Projector, Quadratic


class FlickerProjector:
    def __init__(self, mixture: Mixture, projector: Projector, fitted: Floats, ratio: float) -> None:
        if cause := mixture.model.by_wavelength:
            raise FitError(
                f"noise='flicker' needs all wavelengths to have the same components, so it cannot take {cause}. "
                "Leave it out: the robust errors allow for flicker."
            )
        if mixture.weights is not None:
            raise FitError(
                "noise='flicker' needs spectra that all weigh alike and may have either sign. Leave out nonnegative, "
                "and give sigma only by wavelength."
            )
        self.mixture = mixture
        self.projector = projector
        self.ratio = ratio
        offset = 1 / mixture.sigma / np.linalg.norm(1 / mixture.sigma)
        fitted = fitted / mixture.sigma
        fitted = fitted - np.outer(fitted @ offset, offset)
        # The fitted spectra have the rank of the design at most, so that many mixtures of them span them all.
        mixed = fitted.T @ np.random.default_rng(0).standard_normal((len(fitted), len(mixture.names)))
        self.axes = np.linalg.qr(np.column_stack([offset, mixed]))[0]  # u, then V
        self.shapes = fitted @ self.axes[:, 1:]  # b
        self.scores = mixture.data @ self.axes
        self.gains = np.zeros(len(fitted))
        projector.factors.data = mixture.data.copy()

    def _unexplained(self, columns: Floats) -> Floats:
        """P, on the last axis but one."""
        return columns - self._basis @ (self._basis.T @ columns)

    def _solve(self, right: Floats) -> Floats:
        """inverse(A) right, by Woodbury's identity."""
        diagonal = (self.shapes**2).sum(axis=1, keepdims=True) + self.ratio**-2
        low_rank = (self._basis[:, :, None] * self.shapes[:, None, :]).reshape(len(diagonal), -1)
        inner = np.eye(low_rank.shape[1]) - low_rank.T @ (low_rank / diagonal)
        right = right / diagonal
        return right + low_rank @ np.linalg.solve(inner, low_rank.T @ right) / diagonal

    def adjust_data(self) -> None:
        """Once the projector has its design."""
        projector = self.projector
        basis = projector.basis
        self._basis = basis.vectors[basis.order[: basis.rank]].T
        known = projector.design[0, projector.unknown :].T @ (self.mixture.known @ self.axes)
        residuals = self._unexplained(self.scores - known)
        self.gains = self._solve((residuals[:, 1:] * self.shapes).sum(axis=1, keepdims=True))[:, 0]
        taken = np.column_stack([residuals[:, 0], self.gains[:, None] * self.shapes])
        np.subtract(self.mixture.data, taken @ self.axes.T, out=projector.factors.data)

    def adjust_equations(self, quadratic: Quadratic) -> None:
        """Once it has projected the adjusted data."""
        projector = self.projector
        quadratic.loss += float(self.gains @ self.gains) / self.ratio**2
        quadratic.eliminated += projector.times - projector.basis.rank
        if not projector.parameter_count:
            return
        spectra = Projection(projector).spectra @ self.axes
        jacobian = np.zeros((quadratic.size, projector.times, spectra.shape[1]))
        for part, observation in zip(self.mixture.parts, projector.parts, strict=True):
            own = observation.course.parameters
            jacobian[own, part.rows] = projector.design[1 : 1 + len(own), :, part.rows].mT @ spectra
        jacobian = self._unexplained(jacobian)
        along_gains = (jacobian[:, :, 1:] * self.shapes).sum(axis=2)
        imitated = jacobian[:, :, 0] @ jacobian[:, :, 0].T + along_gains @ self._solve(along_gains.T)
        quadratic.normal[:] -= imitated
        quadratic.imitated[:] += imitated.diagonal()
