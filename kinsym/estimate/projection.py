"""Variable projection: at given concentrations C, the spectra E that fit Y = C E best, and what is left.

The constants' Jacobian is the projected one, (1 - C C+) dC E (Kaufman's), whose normal matrix is the joint problem's
with the spectra eliminated. It is never formed: the normal equations need only products of C, dC and E that are small
in time or in wavelength.

Slopes are arrays of parameters x times x columns. The first `unknown` columns have unknown spectra.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kinsym.arrays import Flags, Floats

_RANK = 1e-10  # singular values of the column-scaled C below this share of the largest are rounding
_CLEAN = 1e-5  # where less than this share of the data's power is left, subtraction has lost too many digits
_CELLS_AT_ONCE = 1 << 16


class Basis(NamedTuple):
    """C = orthonormal @ coordinates, and C+ = inverse @ orthonormal.T."""

    orthonormal: Floats
    coordinates: Floats
    inverse: Floats

    @property
    def determined(self) -> Flags:
        """The columns whose spectrum no other mixture can stand in for."""
        return np.abs(np.einsum("ij,ji->i", self.inverse, self.coordinates) - 1) < 1e-6


def basis_of(columns: Floats) -> Basis:
    norms = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    if not norms.size:
        return Basis(columns, np.empty((0, 0)), np.empty((0, 0)))
    # A species that is there only by rounding must not be scaled up into a component.
    norms = np.where(norms > 1e-18 * norms.max(), norms, np.inf)
    u, s, vt = np.linalg.svd(columns / norms, full_matrices=False)
    rank = np.count_nonzero(s > _RANK * s[0])
    u, s, vt = u[:, :rank], s[:rank], vt[:rank]
    return Basis(u, u.T @ columns, vt.T / s / norms[:, None])


def squared_misfit(data: Floats, left: Floats, right: Floats) -> float:
    """|data - left right|^2, a few rows at a time."""
    whole, rows = 0.0, max(1, _CELLS_AT_ONCE // data.shape[1])
    for first in range(0, len(data), rows):
        misfit = left[first : first + rows] @ right
        misfit -= data[first : first + rows]
        whole += np.vdot(misfit, misfit)
    return float(whole)


class Projection:
    """For a full matrix in which all times weigh alike: two passes over the data."""

    def __init__(self, data: Floats, power: float, design: Floats, known: Floats) -> None:
        self.unknown = unknown = design.shape[1] - len(known)
        if len(known):
            data = data - design[:, unknown:] @ known
            power = float(np.vdot(data, data))
        self.data, self.basis = data, basis_of(design[:, :unknown])
        along = self.basis.orthonormal.T @ data
        self.spectra = np.concatenate([self.basis.inverse @ along, known])
        self.free = along.size  # the linear parameters, which cost degrees of freedom
        self.ssq, self.rounding = power - float(np.vdot(along, along)), 1e-14 * power
        if self.ssq < _CLEAN * power:
            self.ssq, self.rounding = squared_misfit(data, self.basis.orthonormal, along), 0.0

    def products(self) -> tuple[Floats, Floats]:
        """R E' (times x columns) with R the residuals, and E E' (columns x columns, or one for each time)."""
        q, pull = self.basis.orthonormal, self.data @ self.spectra.T
        return pull - q @ (q.T @ pull), self.spectra @ self.spectra.T

    def overlap(self, slopes: Floats, rows: slice) -> Floats:
        """What a change of the spectra could imitate of these rows' slopes. It adds over the experiments."""
        return self.basis.orthonormal[rows].T @ slopes

    def imitated(self, overlap: Floats, gram: Floats) -> Floats:
        """The part of the normal matrix that is lost to the unknown spectra."""
        return (overlap @ gram).reshape(len(overlap), -1) @ overlap.reshape(len(overlap), -1).T

    def response(self, overlap: Floats) -> Floats:
        """How the unknown spectra follow the parameters, up to sign: parameters x unknown x wavelengths."""
        return self.basis.inverse @ overlap @ self.spectra

    def own_variance(self) -> Floats:
        """Of the unknown spectra at fixed parameters and unit noise. NaN where they are not determined."""
        variance = np.where(self.basis.determined, (self.basis.inverse**2).sum(axis=1), np.nan)
        return np.repeat(variance[:, None], self.data.shape[1], axis=1)
