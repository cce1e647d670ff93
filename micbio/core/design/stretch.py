"""How the features of a stretch follow their neighbours, as a pass finds it block by block."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from micbio.core.design.blocks import Block
from micbio.core.design.genome import Genome
from micbio.core.numeric import Floats, Ints


class Stretch(NamedTuple):
    """The part of the census for one block, or for many in a row."""

    features: Ints  # in map order
    head: Ints
    linkage: Floats
    ends: Block | None  # its first and last terms, if it is on the map

    @staticmethod
    def of(block: Block, genome: Genome) -> Stretch:
        mapped = genome.mapped(block.features).any()
        if mapped and (np.diff(order := genome.order(block.feature)) < 0).any():
            block = block.take(order)
        linkage = genome.mapped(block.features).astype(float)  # the copies within a run
        linkage[block.starts] = genome.linkage(block)
        ends = block.ends() if mapped else None
        return Stretch(block.features, np.repeat(block.feature, block.copies), linkage, ends)

    @staticmethod
    def join(stretches: Iterable[Stretch], genome: Genome) -> Stretch:
        parts, ends = [], list[Block]()
        for one in stretches:
            if one.ends is not None:
                if ends:
                    first = np.argmax(one.features == one.ends.feature[0])
                    one.linkage[first] = genome.linkage(Block.seam(ends[-1], one.ends))[1]
                ends[1:] = [one.ends]
            parts.append(one[:3])
        features, head, linkage = (np.concatenate(field) for field in zip(*parts, strict=True))
        return Stretch(features, head, linkage, Block.outer(ends) if ends else None)
