"""The mixed model: response r has covariance V = I + g[r] K, less the tested chromosome's share.

In K's eigenbasis, let S = (I + gK)^(-1/2), which is diagonal, and let Q be orthonormal rows for the
whitened covariates and missing samples. With the whole genome in K, the whitening map is

    R = (I - Q'Q) S.

A chromosome's share of K is L'L, of low rank. With A = R L' and A'A = Z diag(a) Z', leaving it out
is, by Woodbury's identity, a correction in the span of A:

    T = (I + A Z diag(((1 - g a)^(-1/2) - 1) / a) Z'A') R,
    |T x|² = |S x|² - |Q S x|² + |diag((g / (1 - g a))^(1/2)) Z'A' R x|².
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from micbio.core.design.chain import Chained, free_columns
from micbio.core.kernels import kernel, kernel_like
from micbio.core.lazy import lazy
from micbio.core.model.kinship import Kinship
from micbio.core.model.noise import ExactNorms, Noise, Targets
from micbio.core.model.responses import Responses
from micbio.core.numeric import (
    COLLINEAR,
    EXACT,
    Floats,
    Ints,
    add_multiple,
    dot,
    multiply,
    row_products,
    slices,
)
from micbio.core.sums import few_products, weigh_rows
from micbio.core.threads import in_spans, side_by_side

_CHUNK_VALUES = 2**22


class Maps(NamedTuple):
    """T for each kind of response (a heritability and a pattern of gaps) and each loco."""

    root: Floats  # S, kinds by n
    fixed: Floats  # Q of all kinds, one below the other
    starts: Ints
    left_out: Floats  # L: locos by rank by n
    turn: Floats  # Z': kinds by locos by rank by rank
    stretch: Floats  # the diagonal in T
    weight: Floats  # the diagonal in the norm
    lost: Floats  # Q S
    along: Floats  # Q S L': locos by all of Q's rows by rank


@dataclass(frozen=True)
class Mixed(Noise):
    kinship: Kinship
    ratio: Floats  # g of each kind
    kinds: Ints
    maps: Maps
    loco: Ints | None = None  # of each input column
    permuted: Floats | None = None  # stands for T y on every loco

    @staticmethod
    def of(kinship: Kinship, responses: Responses, heritability: Floats) -> Mixed:
        """With the whole genome in K."""
        keys, kind = np.unique(responses.pattern + 1j * heritability, return_inverse=True)
        ratio = keys.imag / (1 - keys.imag)
        root = (1 + ratio[:, None] * kinship.values) ** -0.5
        basis, patterns = kinship.rotate(responses.patterns.basis), keys.real.astype(int)

        def whitened(kind: int) -> Floats:
            z = kinship.fixed_effects(responses.patterns, patterns[kind], basis) * root[kind]
            return np.linalg.inv(np.linalg.cholesky(z @ z.T)) @ z

        fixed = side_by_side(
            whitened, range(keys.size), responses.patterns.missing.size * root.shape[1]
        )
        starts = np.cumsum([0, *map(len, fixed)])
        none = np.zeros((keys.size, 1, 0))
        left_out, turn = np.zeros((1, 0, root.shape[1])), np.zeros((*none.shape, 0))
        q, along = np.vstack(fixed), np.zeros((1, starts[-1], 0))
        lost = q * np.repeat(root, np.diff(starts), axis=0)
        maps = Maps(root, q, starts, left_out, turn, none, none, lost, along)
        return Mixed(responses, kinship, ratio, kind, maps)

    def leaving_out(self, left_out: Floats, loco: Ints) -> Mixed:
        """With each loco's share of K, from `Kinship.chromosomes`, left out of its own tests."""
        maps, (n_locos, rank, n) = self.maps, left_out.shape
        along = (left_out.reshape(-1, n) @ maps.lost.T).reshape(n_locos, rank, -1)

        def decomposed(kind: int) -> tuple[Floats, Floats]:
            scaled = left_out * maps.root[kind]
            mine = along[:, :, maps.starts[kind] : maps.starts[kind + 1]]
            return np.linalg.eigh(
                scaled @ scaled.transpose(0, 2, 1) - mine @ mine.transpose(0, 2, 1)
            )

        each = side_by_side(decomposed, range(len(maps.root)), len(maps.root) * left_out.size)
        values, vectors = map(np.stack, zip(*each, strict=True))
        ratio = self.ratio[:, None, None]
        left = np.sqrt(np.maximum(1 - ratio * values, COLLINEAR))
        maps = maps._replace(
            left_out=left_out,
            turn=np.ascontiguousarray(vectors.transpose(0, 1, 3, 2)),
            stretch=ratio / (left * (1 + left)),
            weight=np.sqrt(ratio) / left,
            along=np.ascontiguousarray(along.transpose(0, 2, 1)),
        )
        return replace(self, maps=maps, loco=loco)

    def only(self, loco: int) -> Mixed:
        """One loco's T, for the features of all."""
        maps, one = self.maps, slice(loco, loco + 1)
        maps = maps._replace(
            left_out=maps.left_out[one],
            turn=np.ascontiguousarray(maps.turn[:, one]),
            stretch=np.ascontiguousarray(maps.stretch[:, one]),
            weight=np.ascontiguousarray(maps.weight[:, one]),
            along=maps.along[one],
        )
        return replace(self, maps=maps, loco=None)

    @property
    def n_locos(self) -> int:
        return len(self.maps.left_out)

    @property
    def metric(self) -> object:
        return self.ratio.tobytes(), self.kind.tobytes(), self.n_locos

    @property
    def axes(self) -> Floats:
        return self.kinship.axes

    @property
    def kind(self) -> Ints:
        return self.kinds

    @property
    def n_kinds(self) -> int:
        return self.ratio.size

    def take(self, responses: Ints) -> Noise:
        some, kinds = super().take(responses), self.kinds[responses]
        assert isinstance(some, Mixed)
        permuted = None if self.permuted is None else self.permuted[responses]
        return replace(some, kinds=kinds, permuted=permuted)

    def locos(self, columns: Ints) -> Ints:
        return super().locos(columns) if self.loco is None else self.loco[columns]

    def rotate(self, vectors: Floats) -> Floats:
        return self.kinship.rotate(vectors)

    def unrotate(self, vectors: Floats) -> Floats:
        return vectors @ self.kinship.axes

    def whiten(self, vectors: Floats, loco: int, responses: Ints) -> Floats:
        return self._mapped(vectors, loco, self.kind[responses], False)

    def pull(self, whitened: Floats, loco: int, responses: Ints) -> Floats:
        return self._mapped(whitened, loco, self.kind[responses], True)

    def norms(self, rows: Floats, loco: int, chain: Chained | None = None) -> Floats:
        norms = rows**2 @ self.maps.root.T**2
        for kinds, starts, sign, products in self._corrections(rows, loco, chain):
            _add_squares(norms, kinds.start, starts, sign, products)
        return norms

    def overlaps(self, rows: Floats, loco: int, a: Ints, b: Ints) -> Floats:
        out = np.empty((len(self.ratio), a.size))
        for some in slices(a.size, max(_CHUNK_VALUES // 16 // rows.shape[1], 1)):
            out[:, some] = self.maps.root**2 @ (rows[a[some]] * rows[b[some]]).T
        for kinds, starts, sign, products in self._corrections(rows, loco, None):
            for kind, (first, last) in enumerate(pairwise(starts.tolist()), kinds.start):
                own = np.ascontiguousarray(products[:, first:last])
                out[kind] += sign * row_products(own, own, a, b)
        return out

    def roughly(self, rows: Floats) -> Floats:
        return (rows.astype(np.float32) @ self.kinship.single_axes.T).astype(float)

    def norm_floors(self, rows: Floats, single: Floats, loco: int) -> tuple[Floats, ExactNorms]:
        norms = self.norms(self.rotate(rows), loco)
        return norms, lambda row, kind: norms[row, kind]

    def targets(self, loco: int) -> Targets:
        responses = self.responses
        if self.permuted is not None:
            return Targets(self.permuted, responses.scale, responses.n, self.kind)
        values = self.with_effects(loco, self._unexplained)
        white = self.whiten(values, loco, np.arange(responses.h))
        length = np.linalg.norm(white, axis=1)
        # What the other locos explain exactly leaves nothing to test.
        white *= np.where(length > EXACT**0.5, 1 / np.maximum(length, EXACT), 0.0)[:, None]
        return Targets(white, responses.scale * length, responses.n, self.kind)

    def shuffled(self, order: Ints) -> Noise:
        """Relatives are not exchangeable, but their whitened residuals are (Abney 2015).

        The model is kept as it is. To colour the residuals again with the whole of K would put
        true effects on the tested chromosome.
        """
        last, everyone = self.n_locos - 1, np.arange(self.responses.h)
        white = self.rotate(self.unrotate(self.targets(last).rows)[:, order])
        white = self.whiten(white / self.maps.root[self.kind], last, everyone)
        white /= np.maximum(np.linalg.norm(white, axis=1, keepdims=True), EXACT)
        return replace(self, permuted=white)

    def _mapped(self, vectors: Floats, loco: int, kinds: Ints, adjoint: bool) -> Floats:
        maps, out = self.maps, np.array(vectors, order="C")
        rows = len(maps.fixed) // len(maps.root) + maps.left_out.shape[1]
        in_spans(
            lambda a, b: _apply(maps, out[a:b], loco, kinds[a:b], adjoint),
            len(out),
            rows * out.shape[1],
            1,
        )
        return out

    @lazy
    def _unexplained(self) -> Floats:
        return self.without_effects(self.rotate(self.responses.rows))

    @lazy
    def _lost_by_samples(self) -> Floats:
        return free_columns(self.axes, self.responses.patterns.basis) @ self.maps.lost.T

    def _corrections(
        self, rows: Floats, loco: int, chain: Chained | None
    ) -> Iterator[tuple[slice, Ints, float, Floats]]:
        """The norm's last two parts before they are squared, for a few kinds at a time.

        Each comes with its sign, and with where every kind's columns start.
        """
        maps, shares = self.maps, dict[float, Floats]()
        rank = int(maps.left_out[loco].any(axis=1).sum())  # the rest is padding
        room = max(_CHUNK_VALUES // max(*rows.shape, 1), 1)
        batch = maps.starts[1:] // room
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(batch)) + 1), batch.size]):
            kinds, fixed = slice(first, last), slice(maps.starts[first], maps.starts[last])
            lost = (
                rows @ maps.lost[fixed].T
                if chain is None
                else chain.times(np.ascontiguousarray(self._lost_by_samples[:, fixed]))
            )
            starts = maps.starts[first : last + 1] - fixed.start
            yield kinds, starts, -1.0, lost
            for kind, (a, b) in enumerate(pairwise(starts.tolist() if rank else ()), first):
                if (ratio := self.ratio.item(kind)) not in shares:  # the same for any gaps
                    shares[ratio] = rows @ (maps.left_out[loco, :rank] * maps.root[kind] ** 2).T
                along = shares[ratio] - lost[:, a:b] @ maps.along[loco, fixed, :rank][a:b]
                turn = maps.turn[kind, loco] * maps.weight[kind, loco, :, None]
                yield slice(kind, kind + 1), np.array([0, rank]), 1.0, along @ turn[-rank:, :rank].T


def _add_squares_at_once(norms: Floats, first: int, starts: Ints, sign: float, of: Floats) -> None:
    norms[:, first : first + starts.size - 1] += sign * np.add.reduceat(of**2, starts[:-1], axis=1)


@kernel_like(_add_squares_at_once)
def _add_squares(norms: Floats, first: int, starts: Ints, sign: float, of: Floats) -> None:
    for j in range(len(of)):
        for at in range(starts.size - 1):
            own = of[j, starts[at] : starts[at + 1]]
            norms[j, first + at] += sign * dot(own, own)


@kernel
def _apply(maps: Maps, vectors: Floats, loco: int, kinds: Ints, adjoint: bool) -> None:
    """Turn each v into T v, or T' v. Since A = S L' - Q'(Q S L'), Q is read only twice."""
    left_out, each = maps.left_out[loco], np.arange(max(maps.along.shape))
    rank, n = left_out.shape
    work, on_left = np.empty((1, n)), np.empty((1, rank))
    taken, turned = np.empty((1, rank)), np.empty((1, rank))
    for at in range(kinds.size):
        kind, vector = kinds[at], vectors[at]
        first, last, root = maps.starts[kind], maps.starts[kind + 1], maps.root[kind]
        fixed, along = maps.fixed[first:last], maps.along[loco, first:last]
        count, turn = last - first, maps.turn[kind, loco]
        on_fixed, more = np.empty((1, count)), np.empty((1, count))
        if not adjoint:
            multiply(vector, root, vector)
        few_products(vectors[at : at + 1], fixed, on_fixed, 0, count)
        if rank:
            multiply(vector, root, work[0])
            few_products(work, left_out, on_left, 0, rank)
            weigh_rows(on_fixed[0], each, 0, count, along, 0, taken[0])
            add_multiple(on_left[0], -1.0, taken[0])  # A'v
            few_products(on_left, turn, turned, 0, rank)
            multiply(turned[0], maps.stretch[kind, loco], turned[0])
            weigh_rows(turned[0], each, 0, rank, turn, 0, on_left[0])
            weigh_rows(on_left[0], each, 0, rank, left_out, 0, work[0])
            multiply(work[0], root, work[0])
            add_multiple(vector, 1.0, work[0])
            few_products(on_left, along, more, 0, count)
            add_multiple(on_fixed[0], 1.0, more[0])
        weigh_rows(on_fixed[0], each, 0, count, fixed, 0, work[0])
        add_multiple(vector, -1.0, work[0])
        if adjoint:
            multiply(vector, root, vector)
