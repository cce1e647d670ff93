"""The kinship matrix K in its eigenbasis, with each chromosome's share of it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Block
from micbio.core.design.genome import Genome
from micbio.core.lazy import lazy
from micbio.core.model.responses import Patterns
from micbio.core.numeric import COLLINEAR, Floats, Ints, slices
from micbio.core.threads import side_by_side

MAX_LOCOS = 32
"""Beyond this many chromosomes or scaffolds, several are left out together."""
_MAX_LEFT_OUT = 160
_THINNING = 0.02
"""A marker is dropped from K, and its weight handed on, until 1 - |r| adds up to this."""
_STRETCHES = 6
_CHUNK = 2048
_LARGE = 4000


@dataclass(frozen=True)
class Markers:
    """The markers that K is made of: K is the sum of weight * x x' over their unit rows."""

    block: Block
    weight: Floats
    loco: Ints  # of each input column; the last loco holds whatever is on no chromosome

    @property
    def n_chromosomes(self) -> int:
        """As far as they can be left out one at a time."""
        count = np.unique(self.loco[self.block.feature]).size
        return count if count > 1 else 0

    def weighted(self, rows: Ints | slice = slice(None)) -> Floats:
        return self.block.rows[rows] * np.sqrt(self.weight[rows])[:, None]

    def matrix(self) -> Floats:
        total: Any = 0.0
        for some in slices(self.weight.size, _CHUNK):
            rows = self.weighted(some)
            total += rows.T @ rows
        return np.asarray(total)


@dataclass(frozen=True)
class Kinship:
    """K = axes' diag(values) axes, scaled so that its mean diagonal is one."""

    values: Floats
    axes: Floats

    @staticmethod
    def of(matrix: Floats) -> Kinship:
        """A large matrix is overwritten, which saves two fifths of the memory."""
        if len(matrix) < _LARGE:
            values, vectors = np.linalg.eigh(matrix)
        else:
            from scipy.linalg import eigh  # its threads would contend with NumPy's in a small job

            values, vectors = eigh(matrix.T, overwrite_a=True, check_finite=False, driver="evd")
        return Kinship(np.maximum(values, 0.0), np.ascontiguousarray(vectors.T))

    @lazy
    def single_axes(self) -> Floats:
        return self.axes.astype(np.float32)

    def rotate(self, vectors: Floats) -> Floats:
        return vectors @ self.axes.T

    def fixed_effects(self, patterns: Patterns, pattern: int, rotated_basis: Floats) -> Floats:
        """Orthonormal rotated rows for the covariates, and an indicator of each missing sample.

        A free coefficient on a sample's indicator is the same as leaving the sample out, so no
        pattern of missing values needs a decomposition of its own.
        """
        missing = patterns.missing[patterns.starts[pattern] : patterns.starts[pattern + 1]]
        if not missing.size:
            return rotated_basis
        indicators = self.axes[:, missing].T
        values, vectors = np.linalg.eigh(patterns.inverse[pattern])
        mixing = (vectors[:, values > 0.5] * np.sqrt(values[values > 0.5])).T
        observed = rotated_basis - patterns.basis[:, missing] @ indicators
        return np.vstack([mixing @ observed, indicators])

    def chromosomes(self, markers: Markers, least: float) -> Floats:
        """For each loco, rotated rows L whose L'L is its share of K, down to eigenvalue `least`.

        What is smaller stays in K. That is safe: it only makes a test slightly more cautious.
        """
        locos = markers.loco[markers.block.feature]
        each = [np.flatnonzero(locos == loco) for loco in range(markers.loco.max())] + [locos[:0]]
        factors = side_by_side(
            lambda rows: _leading(markers.weighted(rows), least), each, markers.block.rows.size
        )
        padded = np.zeros((len(factors), max(*map(len, factors), 1), self.values.size))
        for loco, factor in enumerate(factors):
            padded[loco, : len(factor)] = factor
        return self.rotate(padded.reshape(-1, self.values.size)).reshape(padded.shape)


def _leading(rows: Floats, least: float) -> Floats:
    if not len(rows):
        return rows
    wide = len(rows) <= rows.shape[1]
    values, vectors = np.linalg.eigh(rows @ rows.T if wide else rows.T @ rows)
    kept = np.flatnonzero(values > least)[-_MAX_LEFT_OUT:]
    return vectors[:, kept].T @ rows if wide else (vectors[:, kept] * np.sqrt(values[kept])).T


def markers_of(sample: Block, genome: Genome, dimensions: int) -> Markers:
    """Weigh a sample of the markers, with runs of near-identical ones thinned to one."""
    order = genome.order(sample.feature)
    if (np.diff(order) < 0).any():
        sample = sample.take(order)
    distance = 1 - genome.linkage(sample)
    run = np.floor(np.cumsum(distance) / _THINNING + COLLINEAR**0.5)
    _, first, size = np.unique(run, return_index=True, return_counts=True)
    weight = np.add.reduceat(sample.copies, first) * (dimensions / sample.copies.sum())
    if first.size < run.size:
        sample = sample.take(first + size // 2)
    if len(sample.rows) > sample.size:
        # A group's columns have one unit, so each weighs as much as it varies.
        spread = np.add.reduceat(sample.scale**2, sample.bounds[:-1])
        weight = np.repeat(weight / spread, sample.widths) * sample.scale**2
    return Markers(sample.apart(), weight, locos_of(genome))


def locos_of(genome: Genome) -> Ints:
    chromosome = np.where(genome.marker, genome.chromosome, -1)
    distinct, inverse, sizes = np.unique(chromosome, return_inverse=True, return_counts=True)
    placed = np.flatnonzero(distinct >= 0)
    loco = np.full(distinct.size, min(placed.size, MAX_LOCOS))
    if placed.size <= MAX_LOCOS:
        loco[placed] = np.arange(placed.size)
    else:
        loads = np.zeros(MAX_LOCOS)
        for at in placed[np.argsort(-sizes[placed], kind="stable")]:
            loco[at] = loads.argmin()
            loads[loco[at]] += sizes[at]
    # Past the real columns stands one more, so that the last loco always exists.
    return np.append(loco[inverse], min(placed.size, MAX_LOCOS))


def look_related(rows: Floats, chromosome: Ints, dimensions: int) -> bool:
    """Whether samples that are alike in one stretch of the genome are alike in distant ones.

    `rows` are unit markers in map order. With A and B the kinship of two stretches, scaled to trace
    d, a trait that is all B gives the markers of A a mean chi-square of tr(AB) / d. Among unrelated
    samples, or in one cross, that is 1 with variance 2 (tr(AA)/d - 1)(tr(BB)/d - 1) / d².
    """
    edges = np.linspace(0, len(rows), _STRETCHES + 1).astype(int)
    if np.diff(edges).min() < 2:
        return False
    single = rows.astype(np.float32, copy=False)
    stretches = [single[first:last] for first, last in pairwise(edges)]
    if len(rows) > 3 * rows.shape[1]:
        kinships = np.stack([(one.T @ one).ravel() / len(one) for one in stretches])
        products = kinships @ kinships.T
    else:
        squares = np.add.reduceat((single @ single.T) ** 2, edges[:-1], axis=0)
        products = np.add.reduceat(squares, edges[:-1], axis=1) / np.outer(*[np.diff(edges)] * 2)
    # A sample's likeness to itself varies with inbreeding and with typing, and is no relatedness.
    selves = np.stack([np.einsum("jn,jn->n", one, one) / len(one) for one in stretches])
    excess = dimensions * ((products - selves @ selves.T).astype(float) + 1 / rows.shape[1]) - 1
    apart = [
        (a, b)
        for a, b in combinations(range(_STRETCHES), 2)
        if b > a + 1 and not 0 <= chromosome[edges[a + 1] - 1] == chromosome[edges[b]]
    ]
    if not apart:  # one chromosome: only its ends can speak
        apart = [(a, b) for a, b in combinations(range(_STRETCHES), 2) if b > a + 2]
    first, second = np.transpose(apart)
    if np.unique(chromosome).size < _STRETCHES // 2:
        # Without a map, one linked region shows by a likeness that is near total or fades along it.
        near, far = np.diagonal(excess, 1).mean(), excess[first, second][second > first + 2]
        if far.size and (
            near > constants.LINKAGE_FADING * far.mean() or far.mean() > dimensions / 2
        ):
            return False
    spread = np.sqrt(2 * np.abs(excess[first, first] * excess[second, second])) / dimensions
    # The median, since a linked or repeated stretch is not relatedness.
    inflation = np.median(excess[first, second])
    return bool(
        inflation
        > max(constants.RELATED_INFLATION, constants.RELATED_Z * spread.mean() / len(apart) ** 0.5)
    )
