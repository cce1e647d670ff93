"""Codes: how many bits it takes to say which features act on which responses."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from micbio.core.numeric import LN2, Floats, Ints

THESIS_COEFFICIENT_BITS = 2.0


def log_star(i: ArrayLike) -> Floats:
    """lg i + lg lg i + ..., for as long as the terms are positive."""
    term = np.log2(np.asarray(i, dtype=float))
    total = np.zeros_like(term)
    while (term > 0).any():
        total += np.maximum(term, 0)
        term = np.log2(np.maximum(term, 1))
    return total


@lru_cache(maxsize=64)
def universal_constant(z: int) -> float:
    """The c_Z that makes the universal code sum to one on 1..Z."""
    return math.log2(np.exp2(-log_star(np.arange(1, z + 1))).sum())


def log_choose(total: int, k: ArrayLike) -> Floats:
    k = np.asarray(k)
    return (
        special.gammaln(total + 1) - special.gammaln(k + 1) - special.gammaln(total - k + 1)
    ) / LN2


@lru_cache(maxsize=16)
def subset_bits(total: int) -> Floats:
    """Bits to name k of `total` things, for k = 0..total: lg*k + c_total + lg C(total, k)."""
    k = np.arange(1, total + 1)
    bits = np.concatenate([[0.0], log_star(k) + universal_constant(total) + log_choose(total, k)])
    bits.flags.writeable = False
    return bits


def implied_alpha(bits: float, df: int = 1) -> float:
    """The level of the likelihood-ratio test that a cost in bits amounts to.

    Examples
    --------
    >>> round(implied_alpha(2.77), 3)
    0.05
    """
    return float(special.chdtrc(df, 2 * LN2 * bits))


def implied_bits(alpha: float, df: int = 1) -> float:
    """The cost in bits that makes a coefficient's entry a test at level `alpha`.

    Examples
    --------
    >>> round(implied_bits(0.05), 2)
    2.77
    """
    return float(special.chdtri(df, alpha) / (2 * LN2))


class RowCode(Protocol):
    """A code that names a feature once, for all the responses that it enters."""

    def row_bits(self, h: int) -> Floats:
        """The cost of entering k = 0..h responses, apart from naming the feature."""


@dataclass(frozen=True)
class Partial:
    coefficient_bits: float = THESIS_COEFFICIENT_BITS

    def row_bits(self, h: int) -> Floats:
        return subset_bits(h) + self.coefficient_bits * np.arange(h + 1)


@dataclass(frozen=True)
class Full:
    coefficient_bits: float = THESIS_COEFFICIENT_BITS

    def row_bits(self, h: int) -> Floats:
        bits = np.full(h + 1, np.inf)
        bits[0], bits[h] = 0.0, self.coefficient_bits * h
        return bits


@dataclass(frozen=True)
class Ric:
    coefficient_bits: float = THESIS_COEFFICIENT_BITS

    def pair_bits(self, m: int, n: Ints) -> Floats:
        return np.full(n.size, math.log2(m) + self.coefficient_bits)


@dataclass(frozen=True)
class Aic:
    def pair_bits(self, m: int, n: Ints) -> Floats:
        return np.full(n.size, 1 / LN2)


@dataclass(frozen=True)
class Bic:
    def pair_bits(self, m: int, n: Ints) -> Floats:
        return 0.5 * np.log2(n)


@dataclass(frozen=True)
class Adaptive:
    """The learned prior of `core.model`, which by default learns the cost of a coefficient too."""

    coefficient_bits: float | None = None


Published = Partial | Full | Ric | Aic | Bic
Code = Published | Adaptive
CODES: dict[str, type[Code]] = {
    "adaptive": Adaptive,
    "partial": Partial,
    "full": Full,
    "ric": Ric,
    "aic": Aic,
    "bic": Bic,
}


def make_code(name: str, coefficient_bits: float | None) -> Code:
    options = {} if coefficient_bits is None else {"coefficient_bits": coefficient_bits}
    return CODES[name](**options)


def entry_bits(code: RowCode, m: int, h: int) -> Floats:
    """The whole cost of a feature that enters k = 0..h responses."""
    return code.row_bits(h) + math.log2(m) * (np.arange(h + 1) > 0)
