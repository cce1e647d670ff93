"""Likelihoods: how many bits of a response a feature saves."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from micbio.core import student
from micbio.core.kernels import kernel, kernel_like
from micbio.core.numeric import COLLINEAR, EXACT, LN2, Floats, Ints

_SERIES_LIMIT = 0.15
_MANY_TESTS = 5000


def thesis_bits(r2: Floats, n: Ints | Floats) -> Floats:
    """The thesis's gain, which takes the noise variance from the model without the feature."""
    return n / (2 * LN2) * r2


def exact_bits(r2: Floats, dof: Ints | Floats) -> Floats:
    """dof/2 · lg(RSS without / RSS with)."""
    return -0.5 * dof * np.log2(np.maximum(1 - r2, EXACT))


@kernel
def as_one_column(bits: float, df: int) -> float:
    """The bits of a single column that is as significant as `df` columns that save `bits`.

    This puts all terms on one scale. It charges each coefficient about lg z bits, z being their
    typical size in standard errors. The tail is Barndorff-Nielsen's (1986) r*.
    """
    square = max(2 * LN2 * bits, EXACT)
    root = math.sqrt(max(square - df - df * math.log(square / df), 0.0))
    root, wald = math.copysign(root, square - df), (square - df) / math.sqrt(2 * df)
    z = root + (math.log(wald / root) / root if abs(root) > 0.01 else math.sqrt(2 / df) / 3)
    # A single column is tested in both tails, which is worth one bit.
    return max(z, 0.0) ** 2 / (2 * LN2) + (0.5 * math.erfc(-z / math.sqrt(2))) ** 2


@kernel
def as_columns(squares: Floats, widths: Ints) -> Floats:
    """`as_one_column` for chi-squares whose second axis runs over terms of these widths."""
    out = squares.copy()
    for term in np.flatnonzero(widths > 1):
        for r in range(len(out)):
            out[r, term] = 2 * LN2 * as_one_column(squares[r, term] / (2 * LN2), widths[term])
    return out


@kernel
def term_bits(r2: Floats, dof: Ints, df: Ints) -> Floats:
    """`gain`, from squared partial correlations."""
    bits = np.empty(r2.size)
    for at in range(r2.size):
        bits[at] = gain(r2[at], 1.0, 0, dof[at], df[at], True)
    return bits


def term_p_values(r2: Floats, dof: Ints, df: Ints) -> Floats:
    """F-test p-values."""
    if (df == 1).all():
        return p_values(r2, dof)
    return special.betainc(0.5 * dof, 0.5 * np.maximum(df, 1), np.maximum(1 - r2, 0.0))


def p_values(r2: Floats, dof: Ints | Floats | int) -> Floats:
    """Two-sided t-test p-values of squared partial correlations."""
    if np.ndim(r2) == 1 and r2.size > _MANY_TESTS and np.min(dof) == np.max(dof) > 0:
        return student.tails(r2, float(np.max(dof)))
    return special.betainc(0.5 * dof, 0.5, np.maximum(1 - r2, 0.0))


def r2_at(p: Floats, dof: Ints) -> Floats:
    """The squared partial correlation whose p-value is `p`."""
    distinct, inverse = np.unique(dof + 1j * p, return_inverse=True)  # the inversion is slow
    r2 = 1 - special.betaincinv(0.5 * distinct.real, 0.5, np.minimum(distinct.imag, 1.0))
    return r2[inverse].reshape(np.broadcast_shapes(p.shape, dof.shape))


@kernel
def gain(drop: float, rss: float, n: int, dof: int, df: int, exact: bool) -> float:
    """Bits saved by `df` columns that lower a response's RSS by `drop` and leave it `dof`."""
    if df < 1 or dof < 1 or rss <= EXACT:
        return 0.0
    if exact:  # with Bartlett's correction
        bits = (2 * dof + df - 1) / 4 * math.log2(rss / max(rss - drop, EXACT))
    else:
        bits = n / (2 * LN2) * min(drop / rss, 1.0)
    return bits if df == 1 else as_one_column(bits, df)


def _gains_at_once(
    cross: Floats, norm: Floats, rss: float, n: int, dof: int, exact: bool, out: Floats
) -> None:
    free = (norm[: out.size] > COLLINEAR) & (dof >= 1 and rss > EXACT)
    r2 = np.where(free, cross[: out.size] ** 2 / (norm[: out.size] * rss), 0.0)
    if exact and free.any():
        out[:] = dof / (-2 * LN2) * np.log1p(-np.minimum(r2, 1 - EXACT / rss))
    else:
        out[:] = n / (2 * LN2) * r2


@kernel_like(_gains_at_once)
def gains(
    cross: Floats, norm: Floats, rss: float, n: int, dof: int, exact: bool, out: Floats
) -> None:
    """`gain` for every feature, from its product with the residual and its own residual norm."""
    if dof < 1 or rss <= EXACT:
        out[:] = 0.0
    elif not exact:
        weight = n / (2 * LN2 * rss)
        for j in range(out.size):
            out[j] = weight * cross[j] * cross[j] / norm[j] if norm[j] > COLLINEAR else 0.0
    else:
        # -ln(1 - r²) = 2 atanh(z). Nearly every z is small, and unlike log, a series vectorises.
        weight, large = dof / LN2, 0
        for j in range(out.size):
            square = cross[j] * cross[j]
            z = square / (2 * rss * norm[j] - square) if norm[j] > COLLINEAR else 0.0
            w = z * z
            tail = 1 / 9 + w * (1 / 11 + w * (1 / 13 + w * (1 / 15 + w / 17)))
            series = weight * z * (1 + w * (1 / 3 + w * (1 / 5 + w * (1 / 7 + w * tail))))
            small = 0 <= z <= _SERIES_LIMIT
            out[j], large = series if small else -1.0, large + (not small)
        j = 0
        while large:  # the compiler would take the log of every value in a `for` loop
            if out[j] < 0:
                out[j] = gain(cross[j] * cross[j] / norm[j], rss, n, dof, 1, True)
                large -= 1
            j += 1
