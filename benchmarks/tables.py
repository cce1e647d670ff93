"""Benchmark results as Markdown."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

Table = list[dict[str, str]]


def markdown(table: Table) -> str:
    columns = list(dict.fromkeys(column for row in table for column in row))
    rows = [columns, ["---"] * len(columns)]
    rows += [[row.get(column, "") for column in columns] for row in table]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def figure(value: float) -> str:
    """Two significant digits, or all the digits before the point."""
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def times(ratio: float) -> str:
    return f"{figure(ratio)}\N{MULTIPLICATION SIGN}"


def duration(seconds: float) -> str:
    return f"{figure(seconds * 1000)} ms" if seconds < 0.1 else f"{figure(seconds)} s"


def mean_and_error(values: ArrayLike) -> str:
    values = np.asarray(values, dtype=float)
    return f"{values.mean():.3f} ± {values.std(ddof=1) / values.size**0.5:.3f}"
