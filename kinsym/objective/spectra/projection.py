"""Variable projection: at given concentrations C, the spectra E that fit Y = C E best, and what is left.

Golub and Pereyra, SIAM J. Numer. Anal. 10, 413 (1973), with the Jacobian of Kaufman, BIT 15, 49 (1975).

Let the weighted columns of C whose spectra are unknown be Q T, with Q orthonormal. The residuals are R = (1 - Q Q') Y,
and the Jacobian is (1 - Q Q') J with J = dC E. It is never formed: its normal matrix is J'J - (Q'J)'(Q'J), which is
also the joint problem's with the spectra eliminated. Q'J, the *overlap*, is what a change of the spectra can imitate.

There are two projectors. Where all times weigh alike, one Q serves every wavelength. With missing cells, weights by
cell, signs to keep, dark ranges or chirp, each wavelength is a small problem of its own.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.native.routine import Library
from kinsym.native.struct import WIDE_LANES, aligned_zeros, padded
from kinsym.objective.kinetics import Runs
from kinsym.objective.noise.likelihood import NOISE
from kinsym.objective.spectra.mixture import Mixture
from kinsym.objective.structs import Basis, Factors, Projector

_SHARED = Library("kinsym.objective.spectra.compiled.shared", "the projection", "project", level=1)
_BY_WAVELENGTH = Library("kinsym.objective.spectra.compiled.by_wavelength", "the weighted projection", "project")
_SINGULAR = 1e-14  # the projector has decided the rank, and left exact zeros
_DETERMINED = 1e-6  # how near the diagonal of T+ T must be to 1


def projector_for(
    mixture: Mixture, runs: Runs, by_wavelength: bool, keeps: bool = True, joint: bool = False
) -> Projector:
    """One that `keeps` nothing gives only normal equations. A `joint` one can eliminate spectra that are also given."""
    times, wavelengths = mixture.data.shape
    columns = len(mixture.names)
    unknown = mixture.unknown
    courses = [runs.courses[part.experiment] for part in mixture.parts]
    design = np.zeros((1 + max(course.lanes for course in courses), columns, times))
    parts = [
        mixture.observation(position, runs, part.experiment, design, part.kept, part.rows.start)
        for position, part in enumerate(mixture.parts)
    ]
    used = sorted({j for course in courses for j in course.parameters[: course.lanes].tolist()})
    given = np.zeros((columns, wavelengths))
    given[unknown:] = mixture.known
    projector = Projector(
        parts=parts,
        part_count=len(parts),
        parameters=np.array(used, dtype=np.int64),
        parameter_count=len(used),
        times=times,
        wavelengths=wavelengths,
        columns=columns,
        design=design,
        unknown=unknown,
        first_given=unknown,
        given=given,
        keeps=int(keeps),
        basis=Basis(
            length=times,
            vectors=np.empty((unknown, times)),
            order=np.empty(unknown, dtype=np.int64),
            triangle=np.zeros((unknown, unknown)),
            norms=np.empty(unknown),
            remaining=np.empty(unknown),
        ),
    )
    size = len(runs.kinetics.parameters) if used else 0
    if by_wavelength:
        _equip_by_wavelength(projector, mixture, size)
    else:
        _equip_shared(projector, mixture, size, padded(columns + unknown * joint))
    return projector


def _equip_shared(projector: Projector, mixture: Mixture, size: int, terms: int) -> None:
    times, wavelengths = mixture.data.shape
    rows = aligned_zeros(terms + 1, (wavelengths // WIDE_LANES + 1) * WIDE_LANES)
    projector.project = _SHARED.addresses["project"]
    projector.factors = Factors(
        rows=times,
        columns=wavelengths,
        data=mixture.data,
        left=np.empty((times, terms)),
        right=rows[:-1],
        residuals=rows[-1],
        products=np.empty((times, terms)),
    )
    projector.mixing = np.empty((terms, projector.columns))
    projector.gram = np.empty((terms, terms))
    projector.scratch = np.empty((terms, max(times, mixture.unknown)))
    projector.jacobian = np.empty((len(projector.design), terms, times))
    projector.overlaps = np.zeros((size, terms, mixture.unknown))


def _equip_by_wavelength(projector: Projector, mixture: Mixture, size: int) -> None:
    times = projector.times
    wavelengths = projector.wavelengths if projector.keeps else 1
    unknown = mixture.unknown
    if projector.keeps:  # the others only add wavelengths, and need not wait for this to compile
        projector.project = _BY_WAVELENGTH.addresses["project"]
    projector.last_wavelength = projector.wavelengths
    projector.data = mixture.data
    projector.weighted = int(mixture.weighted)
    projector.weights = mixture.data if mixture.weights is None else np.ascontiguousarray(mixture.weights)
    projector.selected = -1
    projector.observed = np.empty(times)
    projector.roots = np.ones(times)
    projector.nonnegative = mixture.nonnegative.astype(np.int64)
    if mixture.dark is not None:
        projector.has_dark = 1
        projector.dark = mixture.dark.astype(np.int64)
    projector.active = np.zeros(unknown, dtype=np.int64)
    projector.trial = np.zeros(unknown)
    projector.absorptivities = np.zeros(projector.columns)
    projector.products = np.zeros(padded(max(unknown, len(projector.design))))
    projector.solutions = np.zeros((wavelengths, unknown))
    projector.scores = np.zeros((wavelengths, unknown))
    projector.triangles = np.zeros((wavelengths, unknown, unknown))
    projector.jacobian = np.zeros((len(projector.design), times))
    projector.overlaps = np.zeros((wavelengths, size, unknown))
    if mixture.model.chirped:
        from kinsym.objective.spectra.pulse import add_chirp

        add_chirp(projector, mixture)
    if (likelihood := mixture.likelihood).least_squares:
        return
    projector.weigh = NOISE.addresses["weigh"]
    projector.whiten = NOISE.addresses["whiten"]
    given = {name: np.zeros(times) for name in ("observed", "predicted", "deviations", "censored")}
    projector.readings = likelihood.readings(mixture.times, mixture.experiments, **given)
    projector.last = np.zeros(unknown)
    projector.scratch = np.zeros((1, times))
    if mixture.censored is not None:
        projector.has_limits = 1
        projector.censored = mixture.censored


class Projection:
    """What a projector last found. Spectra are over the mixture's sigma.

    Where the columns are dependent, the spectra are the smallest that fit, with each column scaled to unit length.
    Under chirp there is no one C: `columns` is then its mean over the wavelengths, and there are no `slopes`.
    """

    def __init__(self, projector: Projector) -> None:
        chirp = vars(projector).get("chirped_design")
        design = chirp.mean[None] if chirp else projector.design
        self.columns: Floats = design[0].T.copy()  # C: stacked times x columns
        self.slopes: Floats = design[1:].copy()  # of C', by each part's own parameters
        self._chirped = bool(chirp)
        self.loss = projector.loss
        self._given = projector.given.copy()
        self._given[: projector.first_given] = 0.0
        unknown = projector.unknown
        self._signed: tuple[Flags, Floats] | None = None
        # Each of these three has a first axis for the wavelengths, which may be 1 for all.
        if "factors" in vars(projector):
            rank = projector.basis.rank
            terms = rank + projector.columns - projector.first_given
            right = projector.factors.right[:terms, : projector.wavelengths]
            self._triangles = projector.basis.triangle[None, :rank].copy()
            self._scores = right[:rank].T.copy()
            self._overlaps = (projector.overlaps[:, :terms, :rank].mT @ right).transpose(2, 1, 0)
        else:
            self._triangles = projector.triangles.copy()
            self._scores = projector.scores.copy()
            self._overlaps = projector.overlaps.mT.copy()
            self._signed = projector.nonnegative[:unknown] > 0, projector.solutions.copy()
        ranks = np.count_nonzero(self._triangles.any(axis=2), axis=1)
        self.ranks = np.broadcast_to(ranks, projector.wavelengths)

    @property
    def log_determinant(self) -> float:
        """Of the unknown spectra's own normal matrix, over all wavelengths."""
        sizes = np.linalg.svd(self._triangles, compute_uv=False)
        sizes = np.where(np.arange(sizes.shape[1]) < self.ranks[: len(sizes), None], sizes, 1.0)
        return 2 * float(np.log(sizes).sum()) * len(self.ranks) / len(sizes)

    @cached_property
    def _inverses(self) -> Floats:
        if not (self._triangles.size and np.isfinite(self._triangles).all()):
            return np.zeros(self._triangles.mT.shape)
        norms = np.linalg.norm(self.columns[:, : self._triangles.shape[2]], axis=0)
        if self._chirped:
            norms = np.linalg.norm(self._triangles, axis=1, keepdims=True)
        norms = np.where(self._triangles.any(axis=1, keepdims=True), norms, np.inf)
        if self._chirped and (self.ranks == self._triangles.shape[2]).all():  # many small SVDs are slow
            return np.linalg.inv(self._triangles / norms) / norms.mT
        return np.linalg.pinv(self._triangles / norms, rtol=_SINGULAR) / norms.mT

    @cached_property
    def spectra(self) -> Floats:
        """Columns x wavelengths."""
        found = self._solved(self._scores[:, :, None])[:, :, 0].T
        if self._signed is not None:
            nonnegative, solutions = self._signed
            unique = self.ranks == found.shape[1]
            found = np.where((unique | (found[:, nonnegative] < 0).any(axis=1))[:, None], solutions, found)
        spectra = self._given.copy()
        spectra[: found.shape[1]] += found.T
        return spectra

    def response(self) -> Floats:
        """How the unknown spectra follow the parameters, up to sign: unknown x wavelengths x parameters."""
        return self._solved(self._overlaps)

    def _solved(self, right: Floats) -> Floats:
        """T+ times each wavelength's matrix, as unknown x wavelengths x its columns."""
        if len(self._inverses) == 1:
            return np.tensordot(self._inverses[0], right, (1, 1))
        return (self._inverses @ right).swapaxes(0, 1)

    def own_variance(self) -> Floats:
        """Of the unknown spectra at fixed parameters and unit noise. NaN where they are not determined."""
        determined = np.abs(np.einsum("wij,wji->wi", self._inverses, self._triangles) - 1) < _DETERMINED
        variance = np.where(determined, (self._inverses**2).sum(axis=2), np.nan).T
        return np.broadcast_to(variance, (len(variance), len(self._scores)))

    def own_variance_of(self, weights: Floats, dark: Flags | None) -> Floats:
        """The same of weighted sums of them, which may be determined where their terms are not."""
        sums = weights[None] if dark is None else weights * ~dark[:, None]
        spread = sums @ self._inverses
        norms = np.linalg.norm(self._triangles, axis=1, keepdims=True)
        norms = np.where(norms > 0, norms, norms.max(initial=0.0) or 1.0)
        missed, whole = (np.linalg.norm(each / norms, axis=2) for each in (spread @ self._triangles - sums, sums))
        variance = np.where(missed <= _DETERMINED * whole, (spread**2).sum(axis=2), np.nan).T
        return np.broadcast_to(variance, (len(variance), len(self._scores)))
