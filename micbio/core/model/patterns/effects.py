"""What each pattern says of some terms."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from micbio.core.numeric import Floats, Ints

NEGLIGIBLE = 1e-3
"""An effect that is less probable than this is not listed."""


class Effects(NamedTuple):
    """Normal components of some pairs' posteriors. A pair may have several."""

    term: Ints
    response: Ints
    weight: Floats
    mean: Floats  # by the term's columns
    sd: Floats
    least: Floats  # a smaller effect counts as none; for w columns, times the fourth root of w


class Evidence(NamedTuple):
    log_bf: Floats  # terms by the pattern's variants
    effects: Callable[[Floats], Effects]  # given the variants' posterior probabilities
