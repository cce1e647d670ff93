"""The first pass over features that do not fit in memory: their census, and which look promising.

Features that do not fit as they are may fit as a `Chain`, as a cross of any size does.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Block
from micbio.core.design.chain import Chain, Chained
from micbio.core.design.genome import Genome
from micbio.core.design.stream import Features
from micbio.core.design.stretch import Stretch
from micbio.core.numeric import LN2, Floats, Ints

CHAIN_DENSITY = 0.03


class Survey(NamedTuple):
    """Of one block, or of many in a row."""

    stretch: Stretch
    nominees: Ints
    bits: Floats
    block: Block  # hollow
    chain: Chain | None
    ends: Block | None  # its first and last rows, if it has a chain


class _Brief(NamedTuple):
    genome: Genome
    targets: Floats
    basis: Floats
    room: float  # for a chain, in bytes


def survey(features: Features, responses: Floats, room: float) -> Survey:
    """It has a chain if the features make one that takes less than `room` bytes."""
    targets = np.ascontiguousarray(responses.T, np.float32)
    brief = _Brief(features.genome, targets, features.basis, room)
    return _joined(features.map(_of_block, brief, join=_joined), brief)


def _of_block(block: Block, brief: _Brief) -> Survey:
    genome, targets, basis, room = brief
    chain = Chain.of(block, basis, CHAIN_DENSITY) if room > 0 and block.size else None
    ends = None if chain is None else block.apart().ends()
    linked = None if chain is None else Chained(chain, basis)
    nominees, bits = promising(block, targets, genome.marker.size, linked)
    return Survey(Stretch.of(block, genome), nominees, bits, block.hollow(), chain, ends)


def _joined(parts: Iterable[Survey], brief: _Brief) -> Survey:
    """The parts' ends are as long as the samples, so each is let go once it has been linked."""
    nominees, blocks, chains, room, ends = [], [], [], brief.room, list[Block]()

    def stretches() -> Iterator[Stretch]:
        nonlocal room
        for one in parts:
            nominees.append((one.nominees, one.bits))
            blocks.append(one.block)
            if one.block.size:
                room = 0 if one.chain is None else room - one.chain.bytes
            if room > 0 and one.chain is not None and one.ends is not None:
                seam = Chain.of(Block.seam(ends[-1], one.ends), brief.basis, 1.0) if ends else None
                chains.append(one.chain if seam is None else one.chain.after(seam))
                ends[1:] = [one.ends]
            yield one.stretch

    stretch = Stretch.join(stretches(), brief.genome)
    likely, bits = (np.concatenate(field) for field in zip(*nominees, strict=True))
    linked = (Chain.join(chains), Block.outer(ends)) if chains and room > 0 else (None, None)
    return Survey(stretch, likely, bits, Block.join(blocks), *linked)


def promising(
    block: Block, responses: Floats, m: int, chain: Chained | None = None
) -> tuple[Ints, Floats]:
    """The features whose marginal tests, alone or added up, come near the cost of their name.

    `responses` is float32, samples by responses.
    """
    r: Any = block.rows.astype(np.float32) @ responses if chain is None else chain.times(responses)
    squares = r.T**2 * (len(responses) / (2 * LN2))
    if len(block.rows) > block.size:
        squares = np.add.reduceat(squares, block.bounds[:-1], axis=1) - (block.widths - 1)
    bits = np.maximum(squares - constants.NEAR_MISS_BITS, 0.0)
    bits = np.maximum(
        bits.max(axis=0, initial=0.0),
        bits.sum(axis=0) - math.log2(len(bits)) * (bits > 0).sum(axis=0),
    )
    keep = bits > math.log2(m) - 2 * constants.NEAR_MISS_BITS
    return block.feature[keep], bits[keep]
