"""The terms that a search holds, on the noise model's axes and sorted by its locos."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from micbio.core.constants import SKETCH_SAMPLES
from micbio.core.design.blocks import Block, Kind, linkages, orthonormal
from micbio.core.design.chain import free_columns
from micbio.core.design.rounded import in_one_piece
from micbio.core.design.rows import Dense, Rows, Stack, chain_of, in_single
from micbio.core.fit.grams import Grams, Known, Reserve, within_terms
from micbio.core.lazy import lazy
from micbio.core.model.noise import Noise
from micbio.core.model.norms import chained_norms
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.tails import slack_for

_CHUNK_VALUES = 2**22


@dataclass
class Held:
    """Terms with their rows by samples, in whatever form those are kept."""

    block: Block  # its own rows may be hollow
    rows: Rows
    known: Known | None = None
    _rotated: dict[int, Rows] = field(default_factory=dict)
    _within: dict[object, tuple[Floats, Floats]] = field(default_factory=dict)

    @staticmethod
    def of(block: Block, basis: Floats | None = None) -> Held:
        """With the covariates' `basis`, linked rows get a chain for their products."""
        return Held(block, Dense(block.rows, block, basis))

    @property
    def bytes(self) -> float:
        return self.rows.bytes

    def rotated(self, noise: Noise) -> Rows:
        if noise.axes is None:
            return self.rows
        if id(noise.axes) not in self._rotated:
            chain = chain_of(self.rows)
            self._rotated[id(noise.axes)] = Dense(
                noise.rotate(self.rows.whole())
                if chain is None
                else chain.times(free_columns(noise.axes, chain.basis))
            )
        return self._rotated[id(noise.axes)]

    def within(self, noise: Noise, loco: int, terms: Ints) -> tuple[Floats, Floats]:
        """`within_terms` for its terms in one loco."""
        widths, responses = self.block.widths[terms], noise.responses
        plain = noise.axes is None and (widths == 1).all()
        if plain and responses.complete:
            return np.ones((1, terms.size)), np.empty((1, 0))
        if (key := (noise.metric, loco)) in self._within:
            return self._within[key]
        rotated, chain = self.rotated(noise), chain_of(self.rows)

        def piece(some: Ints) -> tuple[Floats, Floats]:
            rows = self.block.rows_of(some)
            values, linked = rotated.take(rows).whole(), chain and chain.take(rows)
            return within_terms(noise, loco, values, self.block.widths[some], linked)

        if plain and chain is not None:
            norms = chained_norms(chain.take(self.block.rows_of(terms)), responses.patterns).T
            self._within[key] = norms, norms[:, :0]
        else:
            edges = np.flatnonzero(np.diff(np.cumsum(widths) * rotated.shape[1] // _CHUNK_VALUES))
            self._within[key] = _joined([*map(piece, np.split(terms, edges + 1))])
        return self._within[key]

    def dense(self, single: bool = False) -> Block:
        """With its rows in full, perhaps in `single` precision."""
        return replace(self.block, rows=in_single(self.rows) if single else self.rows.whole())


class Pool:
    """It serves noise models that differ in their responses alone, one search after another."""

    def __init__(
        self,
        held: Sequence[Held],
        noise: Noise,
        imputed: Flags | None = None,
        reserve: Reserve = lambda _: None,
    ) -> None:
        """`imputed` marks the features that had many calls filled in."""
        self.n = n = noise.responses.rows.shape[1]
        blocks, by_samples, self.grams = [], [], list[Grams]()
        locos, kinds = [noise.locos(one.block.feature) for one in held], noise.n_kinds
        for loco in range(noise.n_locos):
            rotated, widths = [], [locos[0][:0]]
            within: list[tuple[Floats, Floats]] = [(np.empty((kinds, 0)), np.empty((kinds, 0)))]
            for one, home in zip(held, locos, strict=True):
                if (terms := np.flatnonzero(home == loco)).size:
                    whole, rows = terms.size == home.size, one.block.rows_of(terms)
                    blocks.append(one.block.hollow() if whole else one.block.hollow().take(terms))
                    by_samples.append(one.rows if whole else one.rows.take(rows))
                    rotated.append(one.rotated(noise) if whole else one.rotated(noise).take(rows))
                    within.append(one.within(noise, loco, terms))
                    widths.append(blocks[-1].widths)
            tables = np.concatenate(widths), _joined(within)
            self.grams.append(Grams(Stack.of(rotated, n), *tables, noise, loco, reserve))
        if len(held) == len(self.grams) == 1 and held[0].known is not None:
            self.grams[0].adopt(held[0].known)
        self.block = Block.join(blocks or [held[0].block.hollow()])
        in_order = len(held) == 1 and (np.diff(locos[0]) >= 0).all()
        self.samples = held[0].rows if in_order else Stack.of(by_samples, n)
        sizes = [one.bounds.size - 1 for one in self.grams]
        self.loco, self.edges = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes])
        self.linked: dict[int, Ints] = {}
        """The terms that could be the cause in the place of each that has been chosen."""
        self.imputed = np.zeros(self.block.size, bool)
        if imputed is not None:
            self.imputed = imputed[self.block.feature]
        self.doubtful = self.imputed.copy()
        """The terms that normal theory may flatter: they are lopsided, or much was filled in."""
        lopsided = self.block.lopsided > slack_for(noise.responses.rows)
        self.doubtful[np.repeat(np.arange(self.block.size), self.block.widths)[lopsided]] = True

    @lazy
    def plain(self) -> Ints:
        """For each term, the one that holds its feature as it was given."""
        block, plain = self.block, np.arange(self.block.size)
        if (codings := np.flatnonzero(block.kind >= Kind.CODING)).size:
            plain[codings] = block.term_of(block.feature[codings])
        return plain

    def widest(self, term: int) -> int:
        """The term of the same feature that spans all its others."""
        same = np.flatnonzero(self.block.feature == self.block.feature[term])
        return int(same[self.block.widths[same].argmax()])

    def span(self, loco: int) -> slice:
        return slice(self.edges[loco], self.edges[loco + 1])

    def values(self, terms: Ints) -> Floats:
        """Their rows, by samples."""
        return self.samples[self.block.rows_of(terms)]

    def subset(self, terms: Ints, products: bool = False) -> Held:
        """Some terms, by a rising index; and the `products` among them, to spare a refit those."""
        rows = self.block.rows_of(terms)
        known = self.grams[0].among(rows) if products and len(self.grams) == 1 else None
        return Held(self.block.take(terms), in_one_piece(self.samples.take(rows)), known)

    def sketch(self, terms: Ints) -> tuple[Floats, Ints, Ints]:
        """Terms to compare, on few enough samples: orthonormal rows, bounds, and their numbers."""
        if (
            isinstance(self.samples, Dense)
            and self.n <= SKETCH_SAMPLES
            and len(self.block.scale) == self.block.size
        ):
            return self.samples.values, self.block.bounds, terms
        distinct, index = np.unique(terms, return_inverse=True)
        bounds = np.append(0, np.cumsum(self.block.widths[distinct]))
        return orthonormal(self.samples.sketch(self.block.rows_of(distinct)), bounds), bounds, index

    def linkage(self, a: Ints, b: Ints) -> Floats:
        """The absolute correlation of pairs of terms."""
        rows, bounds, index = self.sketch(np.append(a, b))
        return linkages(rows, bounds, index[: a.size], index[a.size :])


def _joined(tables: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    norms, overlaps = (np.ascontiguousarray(np.hstack(side)) for side in zip(*tables, strict=True))
    return norms, overlaps
