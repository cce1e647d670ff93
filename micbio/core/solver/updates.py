"""Rank-one steps of least-squares fits.

Each chosen pair keeps its *dual* vector w, the row of the pseudo-inverse: its coefficient is w·y,
and w points along the part of the feature that the response's other features leave unexplained.
Adding or removing a pair changes the fit along the one direction d = w / |w| (Greville's
recursion), so for every candidate x

    x·residual -= ± (d·y)(d·x),    and its unexplained variance -= ± (d·x)².

One product with the features thus brings every gain up to date, and nothing is ever refitted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.kernels import kernel, kernel_like
from micbio.core.numeric import COLLINEAR, EXACT, Floats, Ints, add_multiple, dot

NONE = -1


class Slots(NamedTuple):
    """The chosen pairs. Those of a unit form a linked list."""

    head: Ints  # of each unit
    following: Ints
    row: Ints
    unit: Ints  # NONE once the pair is removed
    beta: Floats
    square: Floats  # of the dual
    vector: Floats  # the whitened feature
    dual: Floats


@kernel
def _free_part(slots: Slots, row: int, unit: int, vector: Floats) -> int:
    """Find a pair's slot. Without one, leave in `vector` what the unit's model does not explain."""
    slot = slots.head[unit]
    while slot != NONE:
        if slots.row[slot] == row:
            return slot
        slot = slots.following[slot]
    for _ in range(2):  # the second pass removes the rounding of the first
        slot = slots.head[unit]
        while slot != NONE:
            add_multiple(vector, -dot(slots.dual[slot], vector), slots.vector[slot])
            slot = slots.following[slot]
    return NONE


@kernel_like(lambda target, factor, vector: np.add(target, factor * vector, out=target) @ target)
def _moved(target: Floats, factor: float, vector: Floats) -> float:
    """`add_multiple`, and in the same pass the new squared length."""
    square = 0.0
    for i in range(target.size):
        target[i] += factor * vector[i]
        square += target[i] * target[i]
    return square


@kernel
def toggle_pairs(
    slots: Slots,
    residual: Floats,
    rss: Floats,
    dof: Ints,
    vectors: Floats,
    rows: Ints,
    units: Ints,
    n_slots: int,
) -> tuple[Floats, Floats, int]:
    """Turns the whitened features into each step's unit direction, in place.

    Returns the response's length along it, and +1 (added), -1 (removed) or 0.
    """
    lengths, signs = np.zeros(rows.size), np.zeros(rows.size)
    for at in range(rows.size):
        vector, unit = vectors[at], units[at]
        for i in range(vector.size):
            slots.vector[n_slots, i] = vector[i]
        slot = _free_part(slots, rows[at], unit, vector)
        adding = slot == NONE
        if adding:
            slot, variance = n_slots, dot(vector, vector)
            if variance <= COLLINEAR or rss[unit] <= EXACT or dof[unit] < 2:
                continue
            for i in range(vector.size):
                slots.dual[slot, i] = vector[i] / variance
            slots.beta[slot] = dot(slots.dual[slot], residual[unit])
        elif slots.head[unit] == slot:
            slots.head[unit] = slots.following[slot]
        dual = slots.dual[slot]
        square, other = dot(dual, dual), slots.head[unit]
        while other != NONE:
            if slots.following[other] == slot and not adding:
                slots.following[other] = slots.following[slot]
            overlap = dot(slots.dual[other], slots.vector[slot] if adding else dual)
            overlap /= 1.0 if adding else square
            slots.square[other] = _moved(slots.dual[other], -overlap, dual)
            slots.beta[other] -= overlap * slots.beta[slot]
            other = slots.following[other]
        slots.unit[slot], slots.square[slot] = unit if adding else NONE, square
        if adding:
            slots.row[slot], slots.following[slot] = rows[at], slots.head[unit]
            slots.head[unit] = slot
            n_slots += 1
        length = 1 / np.sqrt(square)
        for i in range(vector.size):
            vector[i] = dual[i] * length
        signs[at], lengths[at] = 1.0 if adding else -1.0, slots.beta[slot] * length
        add_multiple(residual[unit], -signs[at] * lengths[at], vector)
        rss[unit] = dot(residual[unit], residual[unit])
        dof[unit] -= 1 if adding else -1
    return lengths, signs, n_slots


@kernel
def follow(
    cross: Floats,
    norm: Floats,
    first: int,
    responses: Ints,
    products: Floats,
    lengths: Floats,
    signs: Floats,
) -> None:
    for at in range(responses.size):
        crosses, norms = cross[responses[at], first:], norm[responses[at], first:]
        product, sign, step = products[at], signs[at], signs[at] * lengths[at]
        for j in range(product.size):
            crosses[j] -= step * product[j]
            norms[j] -= sign * product[j] * product[j]


@kernel
def free_pairs(
    slots: Slots, residual: Floats, features: Floats, rows: Ints, units: Ints
) -> tuple[Floats, Floats]:
    residuals, lengths = np.zeros(features.shape), np.zeros(rows.size)
    for at in range(rows.size):
        feature = features[at]
        slot = _free_part(slots, rows[at], units[at], feature)
        source = feature if slot == NONE else slots.dual[slot]
        square = dot(source, source)
        factor = 1 / np.sqrt(square) if square > COLLINEAR else 0.0
        for i in range(feature.size):
            feature[i] = source[i] * factor
        lengths[at] = np.sqrt(square) if slot == NONE else factor
        add_multiple(residuals[at], 1.0, residual[units[at]])
        if slot != NONE:
            add_multiple(residuals[at], slots.beta[slot] * factor, feature)
    return residuals, lengths
