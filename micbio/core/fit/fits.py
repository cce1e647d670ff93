"""Every response's regression on its own chosen terms, and what each other term would add.

All vectors are whitened by the noise model. Each of its locos has regressions of its own: a *unit*
is one response in one loco.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from micbio.core import tails
from micbio.core.design.blocks import Kind
from micbio.core.design.rows import picked_products, sparse_sums
from micbio.core.fit.loco import LocoFits
from micbio.core.fit.pool import Pool
from micbio.core.fit.regressions import Regressions, coefficients
from micbio.core.fit.scoring import Isolated
from micbio.core.lazy import lazy
from micbio.core.model.approximate import Approximate
from micbio.core.model.correlation import copies_among
from micbio.core.model.noise import Noise
from micbio.core.numeric import Flags, Floats, Ints, distinct, ranges

_CHUNK_VALUES = 2**20
_NOTHING = np.empty(0)


class Fits:
    """The fits of all responses on one pool of terms. `exact` picks the likelihood."""

    def __init__(self, pool: Pool, noise: Noise, exact: bool) -> None:
        self.pool, self.noise, self.exact, self.h = pool, noise, exact, noise.responses.h
        (self.targets, self.scale, self.n, _), pulled = noise.all_targets  # by unit
        self.rss, self.dof = self.targets.any(axis=1).astype(float), self.n - 1
        self.rises = np.zeros(pool.block.size)
        """For each term, the sum of all rises in its gains. A search may reset it."""
        self._gains, self.locos = np.zeros((pool.block.size, self.h)), list[LocoFits]()
        for loco, grams in enumerate(pool.grams):
            units, span = slice(loco * self.h, (loco + 1) * self.h), pool.span(loco)
            mine = Regressions.empty(self.n[units], self.dof[units], self.rss[units])
            scores = self._gains[span], self.rises[span]
            self.locos.append(LocoFits(grams, mine, pulled[units], exact, *scores))
        self.chunk = max(_CHUNK_VALUES // pool.n, 48)
        """The number of pairs whose vectors are made at a time."""
        self.scarce = 2 * noise.responses.n < pool.n  # among a few samples any allele may be rare
        self.barred: tuple[Ints, Ints] = np.empty(0, np.int64), np.empty(0, np.int64)
        self._residuals, self._current = np.empty(self.targets.shape), np.zeros(self.n.size, bool)

    @property
    def gains(self) -> Floats:
        """Terms by responses: the bits saved by the pair, given the response's others."""
        for one in self.locos:
            one.rescore()
        return self._gains

    @lazy
    def copies(self) -> Flags:
        """The responses that repeat another."""
        return copies_among(self.noise.responses.rows)

    def catch_up(self) -> None:
        """Bring the tables up to date, after which threads may read them side by side."""
        for one in self.locos:
            one.catch_up()

    def units(self, terms: Ints | int, responses: Ints) -> Ints:
        return self.pool.loco[terms] * self.h + responses

    def toggle(self, terms: Ints | int, responses: Ints, final: bool = False) -> Flags:
        """Add each pair that is absent and remove each that is present.

        Returns which pairs changed: one that could explain nothing is not added. If they are
        `final`, nothing may be asked about any other pair.
        """
        changed = np.empty(responses.size, bool)
        for loco, mine, local in self.by_loco(np.full(responses.size, terms)):
            changed[mine] = self.locos[loco].toggle(local, responses[mine], final)
            self._current[loco * self.h + responses[mine]] = False
        return changed

    def expect(self, terms: Ints, responses: Ints) -> None:
        """Make ready for several moves, since their Gram columns are cheaper together."""
        for loco, mine, local in self.by_loco(terms):
            self.locos[loco].slots(local, responses[mine])

    def bar(self, features: Ints, responses: Ints) -> None:
        """Before anything is chosen: make these pairs look explained already."""
        block = self.pool.block
        held = np.isin(features, block.features)
        self.barred = terms, responses = block.term_of(features[held]), responses[held]
        for loco, mine, local in self.by_loco(terms):
            self.locos[loco].bar(local, responses[mine])

    def pairs(self) -> tuple[Ints, Ints]:
        """The terms and responses of the model, by term and then by response."""
        keys = []
        for loco, one in enumerate(self.locos):
            fits = one.regressions
            rows = fits.row[ranges(fits.first, fits.size)]
            terms = np.searchsorted(one.grams.bounds, rows, "right") - 1 + self.pool.edges[loco]
            keys.append(terms * self.h + np.repeat(np.arange(self.h), fits.size))
        return np.divmod(distinct(np.concatenate(keys)), self.h)

    def isolated(self, terms: Ints, responses: Ints) -> Isolated:
        """Any pairs, each given its response's other terms. Their locos must rise.

        The directions' rows count from the start of the loco.
        """
        found = [
            self.locos[loco].isolated(local, responses[mine])
            for loco, mine, local in self.by_loco(terms)
        ] or [self.locos[0].isolated(terms, responses)]
        if len(found) == 1:
            return found[0]
        joined = Isolated._make(np.concatenate(field) for field in zip(*found, strict=True))
        sizes = np.concatenate([[0], *(np.diff(one.starts) for one in found)])
        return joined._replace(starts=np.cumsum(sizes))

    def residuals(self, units: Ints) -> Floats:
        """Made when asked for, since the search itself never needs them."""
        self.renew_residuals(units)
        return self._residuals[units]

    def renew_residuals(self, units: Ints) -> None:
        if self._current[units].all():
            return
        wanted = distinct(units[~self._current[units]])
        for loco in distinct(wanted // self.h).tolist():
            mine = wanted[wanted // self.h == loco]
            beta = coefficients(self.locos[loco].regressions, mine % self.h, _NOTHING)
            self._residuals[mine] = self.targets[mine] - self._fitted(loco, mine % self.h, beta)
        self._current[wanted] = True

    def coefficients(self, whitened: Floats, loco: int, responses: Ints) -> Floats:
        """Those of each vector on its response's chosen rows, one response after another."""
        vector, row = self.members(loco, responses)
        pulled = self.noise.pull(whitened, loco, responses)
        products = picked_products(self.pool.grams[loco].rows, pulled, vector, row)
        return coefficients(self.locos[loco].regressions, responses, products)

    def members(self, loco: int, responses: Ints) -> tuple[Ints, Ints]:
        """The chosen rows of some responses: an index in `responses`, and the row in its loco."""
        fits = self.locos[loco].regressions
        sizes = fits.size[responses]
        return np.repeat(np.arange(sizes.size), sizes), fits.row[
            ranges(fits.first[responses], sizes)
        ]

    def project(self, whitened: Floats, loco: int, responses: Ints) -> Floats:
        """Each vector's part in the span of its response's chosen terms."""
        return self._fitted(loco, responses, self.coefficients(whitened, loco, responses))

    def partial_residuals(self, terms: Ints | int, responses: Ints) -> tuple[Floats, Floats]:
        """For any pairs, term and response as the response's other terms leave them.

        The first has unit length, or is zero where nothing is left. A wide term is represented by
        its fitted values.
        """
        terms = np.full(responses.size, terms)
        directions = np.empty((terms.size, self.pool.n))
        residuals = self.residuals(self.units(terms, responses))
        for loco, mine, local in self.by_loco(terms):
            one = self.locos[loco].isolated(local, responses[mine])
            sums = sparse_sums(self.pool.grams[loco].rows, one.starts, one.row, one.weight)
            directions[mine] = white = self.noise.whiten(sums, loco, responses[mine])
            residuals[mine] += (one.length * one.member)[:, None] * white
        return directions, residuals

    def exact_shares(self, terms: Ints, responses: Ints) -> Floats:
        """The share of its chi-square that each chosen pair has under the exact mixed model."""
        shares, noise, block = np.ones(terms.size), self.noise, self.pool.block
        if not isinstance(noise, Approximate) or noise.effects is None:
            return shares
        plain = np.flatnonzero(block.kind[terms] == Kind.COLUMN)
        if plain.size:
            some, index = np.unique(terms[plain], return_inverse=True)
            # Its length tells a feature from its product with a covariate.
            names = zip(block.feature[some], block.scale[block.bounds[some]], strict=True)
            found = noise.exact_shares(
                list(names), lambda at: self.pool.values(some[at]), self.pool.loco[some]
            )
            shares[plain] = found[index, responses[plain]]
        return shares

    def in_chunks(self, responses: Ints) -> list[Ints]:
        """Few enough pairs at a time for their vectors, with those of a response together."""
        order = np.argsort(responses, kind="stable")
        return [order[first : first + self.chunk] for first in range(0, order.size, self.chunk)]

    def tail_correction(self, terms: Ints | int, responses: Ints) -> tuple[Floats, Flags]:
        """The share of its gain that each pair keeps once its tails are right.

        Also whether it rests on one sample, which would then speak for many responses at once.
        """
        pool, given = self.pool, self.noise.responses
        factor, lone = np.ones(responses.size), np.zeros(responses.size, bool)
        terms = np.full(responses.size, terms)
        doubtful = np.flatnonzero(pool.doubtful[terms] | self.scarce[responses])
        for chunk in self.in_chunks(responses[doubtful]) if doubtful.size else ():
            some = doubtful[chunk]
            both = self.partial_residuals(terms[some], responses[some])
            x, e = np.split(self.noise.unrotate(np.concatenate(both)), 2)
            observed = given.observed[responses[some]]
            factor[some] = tails.tail_correction(x, e, observed, pool.imputed[terms[some]])
            lone[some] = tails.rests_on_one(x, e)
        return factor, lone

    def by_loco(self, terms: Ints) -> Iterator[tuple[int, Flags | slice, Ints]]:
        """Each loco that has some of the terms, which those are, and their numbers in it."""
        if len(self.locos) == 1:
            yield from [(0, slice(None), terms)] if terms.size else ()
            return
        locos = self.pool.loco[terms]
        for loco in sorted(set(locos.tolist())):
            yield loco, locos == loco, terms[locos == loco] - self.pool.edges[loco]

    def _fitted(self, loco: int, responses: Ints, beta: Floats) -> Floats:
        starts = np.append(0, np.cumsum(self.locos[loco].regressions.size[responses]))
        rows = self.pool.grams[loco].rows
        sums = sparse_sums(rows, starts, self.members(loco, responses)[1], beta)
        return self.noise.whiten(sums, loco, responses)
