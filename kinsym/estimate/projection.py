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
from kinsym.estimate.layout import Factors
from kinsym.native.routine import Library
from kinsym.native.struct import aligned_zeros, padded

PASSES = Library("kinsym.estimate.compiled.passes", "the projection", "project", "misfit")

_RANK = 1e-10  # singular values of the column-scaled C below this share of the largest are rounding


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


class Projection:
    """For a full matrix in which all times weigh alike: two passes over the data."""

    def __init__(self, data: Floats, design: Floats, known: Floats) -> None:
        self.unknown = unknown = design.shape[1] - len(known)
        self.basis = basis_of(design[:, :unknown])
        (rows, columns), rank = data.shape, self.basis.orthonormal.shape[1]
        terms = rank + len(known)
        groups = max(terms - 1, 0) // 4 + 1
        # The model is left @ right: the orthonormal basis and the data along it, then the known species.
        left, space = np.zeros((rows, 4 * groups)), aligned_zeros(4 * groups + 1, padded(columns))
        left[:, :rank], right, pull = self.basis.orthonormal, space[:-1], np.empty_like(left)
        factors = Factors(
            rows=rows, columns=columns, groups=groups, data=data, left=left, right=right, residuals=space[-1], pull=pull
        )
        PASSES.entries["project"](factors.address)
        if len(known):
            left[:, rank:terms], right[rank:terms, :columns] = design[:, unknown:], known
            right[:rank] -= left[:, :rank].T @ left[:, rank:terms] @ right[rank:terms]
        PASSES.entries["misfit"](factors.address)
        self.spectra, self._pull = self.basis.inverse @ right[:rank, :columns], pull[:, :rank] @ self.basis.inverse.T
        if len(known):
            self.spectra, self._pull = np.vstack([self.spectra, known]), np.hstack([self._pull, pull[:, rank:terms]])
        self.ssq, self.free = factors.ssq, rank * columns  # the linear parameters cost degrees of freedom

    def products(self) -> tuple[Floats, Floats]:
        """R E' (times x columns) with R the residuals, and E E' (columns x columns, or one for each time)."""
        q = self.basis.orthonormal
        return self._pull - q @ (q.T @ self._pull), self.spectra @ self.spectra.T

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
        return np.repeat(variance[:, None], self.spectra.shape[1], axis=1)
