"""Student's tail for very many tests with the same degrees of freedom.

With s² = -dof/2 · ln(1 - r²), the p-value is exp(-s²) times a smooth function of s. Cubics through
a table of that function give it to about eleven digits.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special

from micbio.core.kernels import kernel
from micbio.core.numeric import Floats

_NODES = 4096
_MOST_R2, _MOST_NATS = 0.9, 50.0


def tails(r2: Floats, dof: float) -> Floats:
    half = 0.5 * dof
    step, table = _table(half)
    nats = -half * np.log1p(-np.minimum(r2, _MOST_R2))
    p = _interpolated(table, np.sqrt(nats) / step) * np.exp(-nats)
    beyond = np.isnan(p) | (r2 >= _MOST_R2)
    p[beyond] = special.betainc(half, 0.5, np.maximum(1 - r2[beyond], 0.0))
    return p


@lru_cache(maxsize=4)
def _table(half: float) -> tuple[float, Floats]:
    step = min(_MOST_NATS, -half * np.log1p(-_MOST_R2)) ** 0.5 / _NODES
    nats = (step * np.arange(_NODES)) ** 2
    return step, special.betainc(half, 0.5, np.exp(-nats / half)) * np.exp(nats)


@kernel
def _interpolated(table: Floats, places: Floats) -> Floats:
    """Lagrange's cubic through the four nearest entries; NaN near the table's ends."""
    out = np.full(places.size, np.nan)
    for at in range(places.size):
        if 1 <= places[at] < table.size - 2:
            k = int(places[at])
            u = places[at] - k
            outer = (table[k + 2] * (u + 1) - table[k - 1] * (u - 2)) * u * (u - 1) / 6
            inner = (table[k] * (u - 1) - table[k + 1] * u) * (u + 1) * (u - 2) / 2
            out[at] = outer + inner
    return out
