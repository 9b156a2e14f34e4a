"""Counts where the model expects none, which Poisson's likelihood all but rules out."""

from __future__ import annotations

from collections.abc import Iterator

from kinsym.assess.fit import Finding, Fit

_UNLIKELY = 1e-3  # counts, expected in all the readings that are fitted as low as one that has some


def stray_counts(fit: Fit) -> Iterator[Finding]:
    for group, sample in zip(fit.objective.noise.groups, fit.samples, strict=True):
        for piece in sample.pieces if group.likelihood.name == "poisson" else ():
            counted = piece.observed > 0
            if not counted.any():
                continue
            lowest = (piece.fitted <= piece.fitted[counted].min()) & (piece.observed >= 0)
            stray = counted & (piece.fitted < _UNLIKELY)
            if piece.fitted[lowest].clip(0).sum() < _UNLIKELY and (total := piece.observed[stray].sum()) >= 1:
                yield Finding(
                    "stray-counts",
                    f"{piece.name} has {total:.0f} count{'s' * bool(total >= 2)} where the model is next to zero, as "
                    "dark counts would give. They pull the fit towards them, and the log-likelihood takes the mean "
                    "there as at least 1e-7. Add a background, as in 'observe counts = offset + [A]' with "
                    "'offset ~ 1 in [0, inf]', or baseline for spectra.",
                )
                return
