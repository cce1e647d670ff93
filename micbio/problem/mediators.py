"""The markers and the mediators as one set of blocks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from micbio.core.numeric import Flags
from micbio.errors import InputError
from micbio.io.dispatch import gather
from micbio.io.table import Bundle
from micbio.problem.inputs import side_table


def with_mediators(features: Any, mediators: Any, layer: str | None) -> Bundle:
    tables, sample_data = gather(features, "features", layer)
    if mediators is None:
        return Bundle(tables, sample_data)
    if isinstance(mediators, str) and mediators in tables:
        return Bundle(tables | {mediators: replace(tables[mediators], measured=True)}, sample_data)
    table = side_table(mediators, "mediators", Bundle(tables, sample_data))
    named = {name or "markers": one for name, one in tables.items()}
    return Bundle(
        named | {"mediators": replace(table, measured=True, genotypes=False)}, sample_data
    )


def check_kinds(marker: Flags) -> None:
    if marker.all():
        raise InputError(
            "There are no mediators: the features are all markers. Give them as mediators."
        )
    if not marker.any():
        raise InputError(
            "mediate needs markers as the features, and these take too many different values. For "
            "founder probabilities, give groups."
        )
