"""Least-squares fits of every response on its own chosen features, kept current by rank-one steps.

All vectors are whitened by the noise model. Each of its locos has fits of its own: a *unit* is one
response on one loco.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from micbio.core import tails
from micbio.core.covariance.noise import Noise
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.solver.pool import Pool
from micbio.core.solver.scoring import Tables, score, score_row
from micbio.core.solver.updates import NONE, Slots, follow, free_pairs, toggle_pairs
from micbio.core.threads import in_spans

_CHUNK_VALUES = 2**20
_SCATTERED = 8
"""A gain costs this many times as much in a lone row as in a whole table."""


class Fits:
    """The fits of all responses on one pool of features. `exact` picks the likelihood."""

    def __init__(self, pool: Pool, noise: Noise, exact: bool) -> None:
        self.pool, self.noise, self.exact = pool, noise, exact
        self.h, (m, n) = noise.responses.h, pool.rows.shape
        targets = [noise.targets(loco) for loco in range(noise.n_locos)]
        # By unit:
        self.residual = np.concatenate([one.rows for one in targets])
        self.scale = np.concatenate([one.scale for one in targets])
        self.n = np.concatenate([one.n for one in targets])
        self.rss = self.residual.any(axis=1).astype(float)
        self.dof = self.n - 1
        # Responses by features: feature · residual, and the feature's unexplained variance.
        products = [
            pool.multipliers[loco](noise.pull(one.rows, loco, np.arange(self.h)))
            for loco, one in enumerate(targets)
        ]
        self.cross = products[0] if len(products) == 1 else np.hstack(products)
        self.norm = pool.norms(noise, targets[0].kind)
        self._gains = np.zeros((m, self.h))
        self._stale, self._waited = np.ones((noise.n_locos, self.h), bool), 0
        self._stale_parts = set(range(noise.n_locos))
        self._renewed: set[int] = set()  # rows that were scored alone since the last move
        self.rises = np.zeros(m)
        """For each feature, the sum of all rises in its gains. A search may reset it."""
        inflation = noise.inflation
        deflation = (
            np.empty((0, 0), np.float32) if inflation is None else inflation.table(pool.block.rows)
        )
        self.n_slots, none = 0, np.empty(0, np.int64)
        self.slots = Slots(
            np.full(self.n.size, NONE), none, none, none, *np.empty((2, 0)), *np.empty((2, 0, n))
        )
        self._tables = Tables(self.cross, self.norm, deflation, self.rss, self.n, self.dof)

    @property
    def gains(self) -> Floats:
        """Features by responses: the bits saved by the pair, given the response's others."""
        while self._stale_parts:
            loco = self._stale_parts.pop()
            span, responses = self.pool.span(loco), self._stale[loco].nonzero()[0]
            in_spans(
                partial(self._rescore, loco, responses), span.stop - span.start, responses.size
            )
            self._stale[loco], self._waited = False, 0
        return self._gains

    def gains_of(self, row: int) -> Floats:
        """One row of `gains`. A search reads few rows between moves, so the rest can wait."""
        loco, gains = self.pool.loco[row], self._gains[row]
        if row in self._renewed or not (stale := int(np.count_nonzero(self._stale[loco]))):
            return gains
        span = self.pool.span(loco)
        self._waited += stale
        if self._waited * _SCATTERED > stale * (span.stop - span.start):
            return self.gains[row]
        score_row(*self._scoring(loco), self._stale[loco], row, gains)
        self._renewed.add(row)
        return gains

    def units(self, rows: Ints | int, responses: Ints) -> Ints:
        return self.pool.loco[rows] * self.h + responses

    def toggle(self, rows: Ints | int, responses: Ints) -> Flags:
        """Add each pair that is absent and remove each that is present; a response at most once.

        Returns which pairs changed: one that could explain nothing is not added.
        """
        self._reserve(responses.size)
        self._renewed.clear()
        rows = np.full(responses.size, rows)
        changed = np.empty(responses.size, bool)
        for loco, mine in self._by_part(rows):
            row, response = rows[mine], responses[mine]
            directions = self.noise.whiten(self.pool.rows[row], loco, response)
            lengths, signs, self.n_slots = toggle_pairs(
                self.slots,
                self.residual,
                self.rss,
                self.dof,
                directions,
                row,
                loco * self.h + response,
                self.n_slots,
            )
            products = self.pool.multipliers[loco](self.noise.pull(directions, loco, response))
            first = self.pool.span(loco).start
            follow(self.cross, self.norm, first, response, products, lengths, signs)
            self._stale[loco][response] = True
            self._stale_parts.add(loco)
            changed[mine] = signs != 0
        return changed

    def add(self, rows: Ints, responses: Ints) -> None:
        """Add any number of pairs."""
        for batch in batches(responses):
            self.toggle(rows[batch], responses[batch])

    def chosen(self) -> Ints:
        """The slots of the current pairs, by feature and then by response."""
        live = np.flatnonzero(self.slots.unit[: self.n_slots] != NONE)
        return live[np.lexsort((self.slots.unit[live], self.slots.row[live]))]

    def directions(self, slots: Ints) -> tuple[Floats, Floats]:
        """For each pair: its unit direction, and the response's length along it."""
        dual = self.slots.dual[slots]
        length = np.einsum("pn,pn->p", dual, dual) ** -0.5
        dual *= length[:, None]
        return dual, self.slots.beta[slots] * length

    def pulled(self, whitened: Floats, units: Ints) -> Floats:
        """`Noise.pull` for vectors of any units."""
        if self.noise.n_locos == 1:
            return self.noise.pull(whitened, 0, units)
        out, (locos, responses) = np.empty_like(whitened), np.divmod(units, self.h)
        for loco in np.unique(locos).tolist():
            mine = locos == loco
            out[mine] = self.noise.pull(whitened[mine], loco, responses[mine])
        return out

    def partial_residuals(self, rows: Ints | int, responses: Ints) -> tuple[Floats, Floats, Floats]:
        """For any pairs, feature and response as the response's other features leave them.

        The features have unit length, or are zero where nothing is left; their lengths come third.
        """
        rows = np.full(responses.size, rows)
        features = self.pool.rows[rows]
        for loco, mine in self._by_part(rows):
            features[mine] = self.noise.whiten(features[mine], loco, responses[mine])
        units = self.units(rows, responses)
        return features, *free_pairs(self.slots, self.residual, features, rows, units)

    def deflation(self, rows: Ints, responses: Ints) -> Floats:
        """The share of its t² that each pair keeps, given the noise model's inflation."""
        inflation = self.noise.inflation
        return (
            np.ones(rows.size)
            if inflation is None
            else inflation.of_pairs(self.pool.block.rows, rows, responses)
        )

    def tail_correction(self, rows: Ints | int, responses: Ints) -> Floats:
        """The share of its gain that each pair keeps once its tails are right."""
        pool, given, factor = self.pool, self.noise.responses, np.ones(responses.size)
        rows, n = np.full(responses.size, rows), pool.rows.shape[1]
        # Among a few of the samples, any allele may be rare.
        scarce = 2 * given.n[responses] < n
        doubtful = np.flatnonzero(pool.imputed[rows] | pool.lopsided(rows) | scarce)
        for first in range(0, doubtful.size, width := max(_CHUNK_VALUES // n, 1)):
            some = doubtful[first : first + width]
            both = self.partial_residuals(rows[some], responses[some])[:2]
            x, e = np.split(self.noise.unrotate(np.concatenate(both)), 2)
            observed = given.observed[responses[some]]
            factor[some] = tails.tail_correction(x, e, observed, pool.imputed[rows[some]])
        return factor

    def _by_part(self, rows: Ints) -> list[tuple[int, Flags | slice]]:
        if len(self._stale) == 1:
            return [(0, slice(None))] if rows.size else []
        locos = self.pool.loco[rows]
        return [(loco, locos == loco) for loco in sorted(set(locos.tolist()))]

    def _rescore(self, loco: int, responses: Ints, start: int, stop: int) -> None:
        span = slice(self.pool.bounds[loco] + start, self.pool.bounds[loco] + stop)
        score(*self._scoring(loco), responses, span.start, self._gains[span], self.rises[span])

    def _scoring(self, loco: int) -> tuple[Slots, Tables, int, bool]:
        return self.slots, self._tables, loco * self.h, self.exact

    def _reserve(self, extra: int) -> None:
        if self.n_slots + extra > self.slots.row.size:
            capacity = 2 * (self.n_slots + extra) + 128
            grown = [np.empty((capacity, *old.shape[1:]), old.dtype) for old in self.slots[1:]]
            for new, old in zip(grown, self.slots[1:], strict=True):
                new[: self.n_slots] = old[: self.n_slots]
            self.slots = Slots._make([self.slots.head, *grown])


def batches(responses: Ints) -> list[Ints]:
    """Split a list of pairs into the fewest batches that hold each response at most once."""
    order = np.argsort(responses, kind="stable")
    turn = np.arange(order.size) - np.searchsorted(responses[order], responses[order])
    return [order[turn == t] for t in range(turn.max(initial=-1) + 1)]
