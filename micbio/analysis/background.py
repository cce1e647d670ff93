"""What the `background` option comes to: a covariance from each block of measured features."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from micbio.analysis import relatedness
from micbio.core import constants
from micbio.core.design.blocks import Block, prepare_block
from micbio.core.design.stream import Features
from micbio.core.model.background import covary, variance_shares
from micbio.core.model.kinship import Kinship, markers_of
from micbio.core.model.noise import Noise
from micbio.core.model.relatives import Exact, Relatives
from micbio.core.model.responses import Responses, centre, covariate_basis, prepare_responses
from micbio.core.numeric import EXACT, Flags, Floats, Ints
from micbio.errors import InputError, a_few, caution
from micbio.problem.build import Problem
from micbio.runtime import limits

_LEAST_FEATURES, _LEAST_SAMPLES, _GLANCE = 3, 20, 300
_SHARE_SAMPLES = 1500
"""Shares among several blocks are estimated on at most this many samples."""


class Background(NamedTuple):
    relatives: Relatives | None = None
    blocks: dict[str, Ints] = {}  # noqa: RUF012 (never changed) the features of each that co-varies
    names: tuple[str, ...] = ()  # of the components, with the markers' kinship last
    shares: Floats | None = None  # components by responses: what each predicts of new samples
    reason: str = ""

    def explain(self, noise: Noise) -> str:
        if self.shares is None:
            return self.reason
        if noise.metric is None:
            return (
                "No background: the measured features co-vary, but the responses do not follow "
                "them as a whole."
            )
        each = ", ".join(
            f"{name} {share:.0%}"
            for name, share in zip(self.names, self.shares.mean(axis=1), strict=True)
        )
        return (
            "Tested each measured feature beyond the background that its block shares with the "
            f"responses. Mean share of a response that it predicts in new samples: {each} (see "
            "backgrounds)."
        )


def decide(
    problem: Problem, features: Features, asked: str, kinship: Relatives | None, responses: Ints
) -> Background:
    """`kinship` is what the measured features' tests would have without a background.

    The features that are `responses` stay out of it, or each would explain itself.
    """
    dimensions = problem.n - len(features.basis)
    blocks = {name: _without(own, responses) for name, own in problem.measured_blocks().items()}
    if asked == "features" and not blocks:
        raise InputError(
            "background 'features' needs measured features, and these are all markers."
        )
    if asked == "auto":
        large = {
            name: own
            for name, own in blocks.items()
            if own.size >= _LEAST_FEATURES and dimensions >= _LEAST_SAMPLES
        }
        samples = {
            name: features.load(relatedness.evenly(own, _GLANCE)).rows
            for name, own in large.items()
        }
        blocks = {
            name: own
            for name, own in large.items()
            if len(samples[name]) > 1 and covary(samples[name], dimensions)
        }
    if not blocks:
        return Background(
            kinship, reason="No background: the measured features are few, or do not co-vary."
        )
    how: dict[str, Any] = {
        "related": True,
        "required": asked == "features" or bool(kinship and kinship.required),
        "by_chromosome": False,
    }
    few = problem.n <= limits.MAX_EXACT_SAMPLES or problem.kinship is not None
    samples_used = (
        slice(None)
        if few and (len(blocks) == 1 and kinship is None)
        else slice(None, None, -(-problem.n // _SHARE_SAMPLES))
    )
    room = relatedness.exact_room(problem.n) // len(blocks)
    loaded = [_sample(features, own, room if few else min(room, 2000)) for own in blocks.values()]
    made = [markers_of(one, features.genome, dimensions) for one in loaded]
    names = tuple(blocks)
    if few:
        relatedness.check_size(problem, room)
        matrices = [one.matrix() for one in made]
        if isinstance(kinship, Exact):
            matrices.append(
                (kinship.kinship.axes.T * kinship.kinship.values) @ kinship.kinship.axes
            )
            names += ("kinship",)
        if len(matrices) == 1:
            relatives: Relatives = Exact(Kinship.of(matrices[0]), made[0], **how)
            predicted = relatives.predicted_share(problem.responses)
            return Background(relatives, blocks, names, predicted[None])
        parts = [one[samples_used, samples_used] for one in matrices]
    else:
        parts = [(rows := one.weighted()[:, samples_used]).T @ rows for one in made]
    shares = variance_shares(parts, _on_samples(problem, samples_used))
    if few:
        weights = shares.mean(axis=1) + 0.1 * shares.mean() + EXACT
        mixture = sum(
            (w * one for w, one in zip(weights / weights.sum(), matrices, strict=True)),
            0.0 * matrices[0],
        )
        relatives = Exact(Kinship.of(mixture), **how)
    else:
        everything = np.sort(np.concatenate(list(blocks.values())))
        relatives = relatedness.of_many(features, everything, **how)
    shares *= relatives.predicted_share(problem.responses) / np.maximum(shares.sum(axis=0), EXACT)
    return Background(relatives, blocks, names, shares)


def _without(block: Ints, responses: Ints) -> Ints:
    """A block that is mostly responses stays whole, as the rest would not show what it shares."""
    rest = np.setdiff1d(block, responses)
    return rest if 2 * rest.size >= block.size else block


def _sample(features: Features, own: Ints, room: int) -> Block:
    held = own.size == features.active.size <= room and features.source.dense
    return features.whole if held else features.load(relatedness.evenly(own, room))


def _on_samples(problem: Problem, samples: slice) -> Responses:
    if samples.step in (None, 1):
        return problem.responses
    return prepare_responses(
        problem.values[:, samples], covariate_basis(problem.design.values[samples])[0]
    )


def responses_among(problem: Problem, features: Features) -> tuple[Ints, Ints]:
    """The measured features that repeat a response, and that response. They get a warning."""
    some = slice(None, None, -(-problem.n // 128))
    given = *_standardised(problem.values[:, some]), some
    found = list(features.map_as_given(_copies, *given, among=problem.measured(single=True)))
    feature, response = (np.concatenate(field) for field in zip(*found, strict=True))
    same = _are_same(features.read(feature), problem.values[response])
    feature, response = feature[same], response[same]
    if feature.size:
        caution(
            f"The responses {a_few(problem.response_names[response])} are also among the "
            "features, as "
            f"{a_few(problem.features.column_names[feature])}. Each was left out of its own model."
        )
    return feature, response


def _are_same(x: Floats, y: Floats) -> Flags:
    """Row by row, up to scale, on the samples that both have."""
    both = ~(np.isnan(x) | np.isnan(y))
    x, y = np.where(both, x, np.nan), np.where(both, y, np.nan)
    for row in (*x, *y):
        centre(row)
    product, x_square, y_square = ((a * b).sum(axis=1) for a, b in ((x, y), (x, x), (y, y)))
    return (both.sum(axis=1) > 5) & (product**2 > constants.SAME_VALUES**2 * x_square * y_square)


def _standardised(values: Floats) -> tuple[Ints, Floats]:
    """The rows that vary, and their unit rows in single precision."""
    each, n = np.arange(len(values)), values.shape[1]
    block = prepare_block(np.array(values, order="C"), each, each, np.full((1, n), n**-0.5))[0]
    return block.features, block.rows.astype(np.float32)


def _copies(
    values: Floats, features: Ints, responses: Ints, rows: Floats, some: slice
) -> tuple[Ints, Ints]:
    """Gaps on either side lower the correlation, so this only nominates each side's best."""
    varying, own = _standardised(values[:, some])
    r = np.abs(own @ rows.T)
    feature, response = np.divmod(np.flatnonzero(r > 0.7), max(responses.size, 1))
    best = r[feature, response] >= r[np.unique(feature)].max(axis=0, initial=0)[response] - 1e-3
    return features[varying[feature[best]]], responses[response[best]]
