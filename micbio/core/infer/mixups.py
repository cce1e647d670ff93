"""Whose genotypes each sample's expression fits.

A strong locus predicts its transcript from the genotypes. A sample's expression is compared with
every sample's predictions by a likelihood ratio, over that of the transcripts' overall spread.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.numeric import EXACT, Flags, Floats, Ints

_STRAY = 0.02
"""The share of values that may lie anywhere, as wrong calls and outliers do."""
_ROUNDS, _CHUNK_VALUES = 6, 2**22


class Fit(NamedTuple):
    """Transcripts by samples, each transcript standardised."""

    values: Floats
    predicted: Floats
    variance: Floats
    markers: Ints
    parabolas: Floats  # each transcript's centre and unit of its marker, and three coefficients
    own: Floats  # by sample, the log likelihood ratio of its own genotypes

    @property
    def information(self) -> float:
        """What a typical sample's own genotypes gain over a stranger's, in nats."""
        stranger = _ratios(self.values, np.roll(self.predicted, 1, axis=1), self.variance).sum(
            axis=0
        )
        return float(np.median(self.own) - np.median(stranger))

    @property
    def strangers(self) -> Flags:
        """Another's genotypes fit about as badly as one's own fit well."""
        return self.own < -max(constants.MIXUP_NATS / 2, float(np.median(self.own)) / 6)


def fit_predictions(values: Floats, dosages: Floats, markers: Ints) -> Fit:
    """Each transcript as a parabola in its marker, learned from the samples that seem in order."""
    centre, unit = (
        np.nanmean(dosages, axis=1, keepdims=True),
        np.nanstd(dosages, axis=1, keepdims=True),
    )
    seen, x = ~np.isnan(values), (dosages - centre) / unit
    values = (values - np.nanmean(values, axis=1, keepdims=True)) / np.nanstd(
        values, axis=1, keepdims=True
    )
    usable = seen & ~np.isnan(x)
    design = np.stack([np.nan_to_num(x) ** power for power in range(3)], axis=1)
    trusted = np.ones(values.shape[1], bool)
    for _ in range(_ROUNDS):
        weighted = design * (usable & trusted)[:, None]
        gram = weighted @ design.transpose(0, 2, 1) + np.diag([EXACT, EXACT, 1.0])
        beta = np.linalg.solve(gram, weighted @ np.nan_to_num(values)[:, :, None])
        predicted = np.where(np.isnan(x), np.nan, (beta * design).sum(axis=1))
        squares = np.where(usable & trusted, values - predicted, 0.0) ** 2
        variance = np.clip(
            squares.sum(axis=1) / np.maximum((usable & trusted).sum(axis=1) - 3, 1), 0.01, 1.0
        )
        own = _ratios(values, predicted, variance).sum(axis=0)
        trusted = own > min(0.0, np.median(own))
    return Fit(values, predicted, variance, markers, np.hstack([centre, unit, beta[:, :, 0]]), own)


def predictions(fit: Fit, dosages: Floats) -> Floats:
    """From any samples' dosages at the fit's markers."""
    centre, unit, *beta = fit.parabolas.T[:, :, None]
    x = (dosages - centre) / unit
    return beta[0] + x * (beta[1] + x * beta[2])


def best_matches(fit: Fit, samples: Ints, predicted: Floats) -> tuple[Ints, Floats]:
    """For some samples, the column of `predicted` that fits best, and its log likelihood ratio."""
    best, ratio = np.zeros(samples.size, np.int64), np.zeros(samples.size)
    for at, sample in enumerate(samples.tolist()):
        ratios = _ratios(fit.values[:, sample, None], predicted, fit.variance).sum(axis=0)
        best[at], ratio[at] = ratios.argmax(), ratios.max()
    return best, ratio


def duplicates(rows: Floats) -> Ints:
    """For each sample another with the same values, or -1. `rows` is features by samples."""
    scaled = np.nan_to_num(
        (rows - np.nanmean(rows, axis=1, keepdims=True)) / np.nanstd(rows, axis=1, keepdims=True)
    )
    unit = (scaled / np.maximum(np.linalg.norm(scaled, axis=0), EXACT)).astype(np.float32).T
    twin, step = np.full(len(unit), -1), max(_CHUNK_VALUES // len(unit), 1)
    for first in range(0, len(unit), step):
        likeness = unit[first : first + step] @ unit.T
        likeness[np.arange(len(likeness)), first + np.arange(len(likeness))] = 0.0
        same = likeness.max(axis=1) > constants.DUPLICATE
        twin[first : first + step] = np.where(same, likeness.argmax(axis=1), -1)
    return twin


def _ratios(values: Floats, predicted: Floats, variance: Floats) -> Floats:
    nats = 0.5 * (
        values**2 - (values - predicted) ** 2 / variance[:, None] - np.log(variance)[:, None]
    )
    return np.nan_to_num(np.log(_STRAY + (1 - _STRAY) * np.exp(np.minimum(nats, 3.0))))
