"""The polygenic part of a prediction: a ridge regression on the features, which is their BLUP.

With K = X'X = U diag(d) U' scaled to a mean eigenvalue of one, and heritability h, the fit to a
residual e is K a with a = U diag(h / (h d + 1 - h)) U'e, and the features' coefficients are X a.
Each response's h is averaged over a grid, under a prior that all responses share.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from micbio.core.data.blocks import Block
from micbio.core.data.genome import Genome
from micbio.core.data.responses import Responses
from micbio.core.noise.heritability import pooled_posterior
from micbio.core.noise.kinship import Kinship, Markers, markers_of
from micbio.core.numeric import COLLINEAR, EXACT, Floats

_HERITABILITIES = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
_MAX_RANK = 1000
_MAX_JOINT_RESPONSES = 100
_FILLINGS = 12


class Spectrum(NamedTuple):
    """The ridge's features, and the eigenvalues of their kinship with orthonormal rows for them."""

    block: Block
    weight: Floats
    values: Floats
    axes: Floats

    @staticmethod
    def of_kinship(kinship: Kinship, markers: Markers) -> Spectrum:
        first = np.searchsorted(kinship.values, COLLINEAR * kinship.values[-1])
        return Spectrum(markers.block, markers.weight, kinship.values[first:], kinship.axes[first:])

    @staticmethod
    def of_features(block: Block, genome: Genome, dimensions: int) -> Spectrum:
        """For features of any kind; an even sample of them if they and the samples are many."""
        n, count = block.rows.shape[1], block.copies.size
        if min(count, n) > _MAX_RANK:
            block = block.take(np.arange(0, count, math.ceil(count / _MAX_RANK)))
        markers = markers_of(block, genome, dimensions)
        return Spectrum(markers.block, markers.weight, *_decomposed(markers.weighted()))


def _decomposed(rows: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of rows' rows that are not zero, and their axes."""
    wide = len(rows) < rows.shape[1]
    values, vectors = np.linalg.eigh(rows @ rows.T if wide else rows.T @ rows)
    first = np.searchsorted(values, COLLINEAR * values[-1])
    values, axes = values[first:], vectors[:, first:].T
    return values, (axes / np.sqrt(values)[:, None]) @ rows if wide else axes


def polygenic(spectrum: Spectrum, residual: Floats, responses: Responses) -> tuple[Floats, Floats]:
    """The weights a on the spectrum's axes, and the fit, for each response's residual."""
    dimensions = residual.shape[1] - len(responses.patterns.basis)
    filled, missing = residual.copy(), ~responses.observed
    # A gap takes its own prediction, in turns; that converges to the BLUP from the rest.
    for turn in range(1 if responses.complete else _FILLINGS):
        scores = filled @ spectrum.axes.T
        if turn == 0:
            shrink = _shrinkage(spectrum.values, scores, filled, dimensions)
        fitted = (scores * shrink * spectrum.values) @ spectrum.axes
        filled[missing] = fitted[missing]
    weights = scores * shrink
    if 1 < responses.h <= min(_MAX_JOINT_RESPONSES, dimensions // 5):
        weights = (weights + _jointly(spectrum, filled, dimensions)) / 2
        fitted = (weights * spectrum.values) @ spectrum.axes
    return weights, fitted


def _jointly(spectrum: Spectrum, residual: Floats, dimensions: int) -> Floats:
    """Correlated responses share their polygenic parts through their principal components.

    Each component gets a heritability of its own.
    """
    length = np.maximum(np.linalg.norm(residual, axis=1, keepdims=True), EXACT)
    unit = residual / length
    turn = np.linalg.eigh(unit @ unit.T)[1]
    components = turn.T @ unit
    scores = components @ spectrum.axes.T
    return length * (turn @ (scores * _shrinkage(spectrum.values, scores, components, dimensions)))


def _shrinkage(values: Floats, scores: Floats, residual: Floats, dimensions: int) -> Floats:
    genetic = _HERITABILITIES[:, None]
    variance = genetic * values + 1 - genetic
    squares = scores**2
    beyond = np.maximum(np.einsum("rn,rn->r", residual, residual) - squares.sum(axis=1), EXACT**2)
    misfit = squares @ (1 / variance).T + beyond[:, None] / (1 - _HERITABILITIES)
    volume = np.log(variance).sum(axis=1) + (dimensions - values.size) * np.log1p(-_HERITABILITIES)
    return pooled_posterior(-0.5 * (volume + dimensions * np.log(misfit)))[0] @ (genetic / variance)
