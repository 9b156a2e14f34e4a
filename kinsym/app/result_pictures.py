"""The panels beside a fit's table, in which nothing moves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from kinsym.app.panels import GREY, Axis, colour, curves_panel, span
from kinsym.app.spectra_picture import PER_AMOUNT
from kinsym.assess.uncertainty.profile import Profile
from kinsym.result import Spectrum

_MOST_SPECTRA = 12
_DECADES = 100  # a profile whose ends differ by so much gets a logarithmic axis


def spectra_layout(spectra: Mapping[str, Spectrum]) -> dict[str, Any]:
    shown = dict(list(spectra.items())[:_MOST_SPECTRA])
    legend = {name: colour(count) for count, name in enumerate(shown)}
    axis = Axis("Wavelength", span([each.wavelengths for each in shown.values()], 0.0))
    lines = [
        {"colour": legend[name], "x": each.wavelengths, "y": each.values + side * 2 * each.errors, "alpha": 0.35}
        for name, each in shown.items()
        for side in (-1, 1)
    ]
    lines += [{"colour": legend[name], "x": x, "y": y, "width": 1.8} for name, (x, y, _) in shown.items()]
    layout = curves_panel("", "", axis, [], legend).layout
    return layout | {
        "lines": lines,
        "y": span([each.values for each in shown.values()]),
        "note": "with ± 2 errors",
        "signal": PER_AMOUNT,
    }


def profile_layout(profile: Profile, limit: str) -> dict[str, Any]:
    """The rise of the sum of squares, over the rise at the limit, which has this name."""
    least = np.nanmin(profile.ssq)
    with np.errstate(all="ignore"):
        rise = (profile.ssq - least) / (profile.threshold - least)
    limits = span([profile.values], 0.0)
    knee = 10.0 ** np.floor(np.log10(limits[0])) if 0 < _DECADES * limits[0] < limits[1] else None
    lines = [
        {"colour": GREY, "x": np.array(limits), "y": np.ones(2)},
        {"colour": colour(0), "x": profile.values, "y": rise, "width": 1.8},
    ]
    layout = curves_panel("", "Rise in misfit", Axis(profile.name, limits, knee), [], {limit: GREY}).layout
    return layout | {"lines": lines, "y": [-0.08, 1.6]}
