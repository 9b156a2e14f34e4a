"""The tables that the solver of equilibria is given."""

from __future__ import annotations

from typing import Any

from kinsym.symbolic.mixtures import Mixture, whole_tableau


def tables_of(mixture: Mixture) -> dict[str, Any]:
    tableau, divisor, scales = whole_tableau(mixture)
    return {
        "species": list(mixture.species),
        "given": _given_in_words(mixture),
        "basis": list(mixture.basis),
        "spares": list(mixture.spares.values()),
        "tableau": tableau,
        "divisor": divisor,
        "scales": scales,
    }


def _given_in_words(mixture: Mixture) -> list[str]:
    return [*(total.lstrip("\n") for total in mixture.totals), *(factor.what for factor in mixture.factors)]
