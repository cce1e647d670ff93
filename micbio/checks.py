"""Checks of an argument, with messages that name it."""

from __future__ import annotations

import difflib
import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from micbio.errors import InputError


def check_choice(option: str, value: Any, choices: Sequence[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        names = [choice for choice in choices if choice]
        close = difflib.get_close_matches(str(value).lower(), names, 1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"Unknown {option} {value!r}: choose from {', '.join(names)}.{hint}")


def check_number(
    option: str, value: Any, low: float, high: float = math.inf, whole: bool = False
) -> None:
    """`value` must lie from `low` to `high`; None passes."""
    if value is None:
        return
    number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (number and low <= value <= high and math.isfinite(value)):
        span = (
            f" from {low:g} to {high:g}"
            if high < math.inf
            else f" of at least {low:g}" * (low > -math.inf)
        )
        raise InputError(f"{option} must be a {'whole ' * whole}number{span}, not {value!r}.")
