"""A model under the adaptive code: what each term costs, what a move would save, and the move."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from micbio.core.design.blocks import Kind
from micbio.core.fit.fits import Fits
from micbio.core.fit.proxies import Loci
from micbio.core.fit.redundancy import redundancy
from micbio.core.model.learned import CisCode, KindCode, LearnedCode, learned_coefficient_cost
from micbio.core.numeric import Floats, Ints, distinct
from micbio.core.thesis.forward import Step
from micbio.core.thesis.subsets import best_row, savings

NO_RESPONSES = np.empty(0, np.int64)


class Description:
    """A move rewrites all of one term's pairs, and can be undone.

    It starts from the pairs that its `fits` hold. A term's *size* is the number of responses that
    name it together. Its cis pairs are named one by one.
    """

    def __init__(
        self,
        fits: Fits,
        counts: Floats,
        coefficient_bits: float | None,
        cis: CisCode | None,
        on_step: Callable[[Step, int | None], object],
    ) -> None:
        """`counts` holds the number of all features that have each kind of term."""
        self.fits, self.cis, self.on_step, self.kind = fits, cis, on_step, fits.pool.block.kind
        n, self._learns_cost = fits.noise.responses.n, coefficient_bits is None
        self.code = LearnedCode(int(counts[: Kind.HELD].sum()), n.size)
        self.kinds = KindCode(counts)
        pair_cost = (
            0.5 * np.log2(n)
            if coefficient_bits is None
            else np.full(n.size, coefficient_bits, float)
        )
        self._full_cost, self._costs = pair_cost, dict[tuple[int, int, bool], Floats]()
        self._set_pair_cost(pair_cost)
        self.chosen: dict[int, Ints] = {}
        self.sizes = np.zeros(fits.rises.size, np.int64)
        self._corrections: dict[int, Floats] = {}  # NaN until a pair is about to be chosen
        self.toggled = 0
        """The number of pairs that moves have changed."""
        start = Loci.of(fits)
        for term, (a, b) in zip(start.terms.tolist(), pairwise(start.starts.tolist()), strict=True):
            self._record(term, start.response[a:b])
        self._correct(start.term, start.response)
        self.learn_pair_cost()

    def bits_saved(self, term: int) -> float:
        """What the description would grow by if the term left."""
        gains, size, near = self._gains(term), self.sizes[term], self.near(term)
        if self.cis is not None:
            gains = gains.copy()
            gains[near] = self._gains(term, net=False)[near] - self._cis_cost(term)[near]
        return float(gains[self.chosen[term]].sum() - self.cost(term)[size])

    def cost(self, term: int) -> Floats:
        """Of k = 0..h responses that name the term together."""
        key = self.sizes.item(term), self.kind.item(term), term in self.chosen
        if key not in self._costs:
            self._costs[key] = cost = self.code.entry_bits(key[0]) + self._surcharge(term)
            cost[0] = 0.0
        return self._costs[key]

    def near(self, term: int) -> Ints:
        return NO_RESPONSES if self.cis is None else self.cis.responses_of(term)

    def far(self, term: int, responses: Ints) -> Ints:
        """Those of `responses` that name the term together."""
        near = self.near(term)
        return self._without(responses, near) if near.size else responses

    def propose(self, term: int) -> tuple[float, Ints]:
        """The best responses for a term, and the bits by which they beat the present ones."""
        bits, far, near = best_row(
            self._gains(term, net=False),
            self.cost(term),
            self.rebate,
            self.chosen.get(term, NO_RESPONSES),
            self.near(term),
            self._cis_cost(term),
        )
        return bits, np.sort(np.concatenate([far, near])) if near.size else far

    def bounds(self, start: int, stop: int) -> Floats:
        """At least what each of a range of terms would save by entering."""
        gains, cis, surcharge = (
            self.fits.gains_between(start, stop),
            self.cis,
            self.kinds.bits(False),
        )
        cost, kind = self.code.entry_bits(0) + surcharge.min(), self.kind[start:stop]
        cost[0] = 0.0
        scores = savings(gains, cost, self.rebate) - (surcharge - surcharge.min())[kind]
        if cis is None:
            return scores
        term, response = cis.pairs_between(start, stop)
        surplus = gains[term, response] - surcharge[kind[term]] - cis.cost[response]
        return np.maximum(scores, 0.0) + np.bincount(term, np.maximum(surplus, 0.0), kind.size)

    def discounts(self, term: int, responses: Ints) -> bool:
        """Check the tails of the pairs that are new to the search; true if any loses bits."""
        if self.fits.has_normal_tails(term):
            return False
        if (known := self._corrections.get(term)) is None:
            responses = self._without(responses, self.chosen.get(term, NO_RESPONSES))
        else:
            responses = responses[np.isnan(known[responses])]
        return self._correct(np.full(responses.size, term), responses)

    def earns_entry(self, term: int, responses: Ints) -> bool:
        """Whether a term still pays for its name once shared noise is counted only once."""
        far, cost = self.far(term, responses), self.cost(term)
        gains = self._gains(term)[far]
        if not far.size or gains.max() > cost[1]:
            return True
        naming = self.code.naming_bits(0) + self._surcharge(term)
        repeats = redundancy(self.fits, Loci.single(term, far))[0]
        return bool((gains.sum() - cost[far.size] + naming) / repeats > naming)

    def move(
        self,
        term: int,
        responses: Ints,
        bits: float,
        action: str | None = None,
        left: int | None = None,
    ) -> None:
        """`left` is passed on to `on_step`: about how many moves will follow."""
        before = self.chosen.get(term, NO_RESPONSES)
        changed = responses
        if before.size:
            member = np.zeros(self.fits.h, bool)
            member[before] = True
            wanted = member.copy()
            wanted[responses] ^= True
            changed = np.flatnonzero(wanted)
            member[changed[self.fits.toggle(term, changed)]] ^= True
            after: Ints = np.flatnonzero(member)
        else:
            after = responses[self.fits.toggle(term, responses)]
        self.toggled += changed.size
        self._record(term, after)
        self.on_step(Step(term, action or _action(before.size, after.size), after, bits), left)

    def hand_over(self, terms: list[int], heir: int, responses: Ints, bits: float) -> None:
        for term in terms:
            self.move(term, self._without(self.chosen[term], responses), 0.0)
        both = np.append(responses, self.chosen.get(heir, NO_RESPONSES))
        self.move(heir, distinct(both), bits, "replace")
        self._corrections.pop(heir, None)
        inherited = self.chosen.get(heir, NO_RESPONSES)
        self._correct(np.full(inherited.size, heir), inherited)

    def learn_pair_cost(self) -> None:
        if self._learns_cost and self.chosen:
            gains = [self._gains(term, net=False)[mine] for term, mine in self.chosen.items()]
            self._set_pair_cost(learned_coefficient_cost(np.concatenate(gains), self._full_cost))

    def learn_cis_cost(self) -> None:
        if (cis := self.cis) is not None:
            surcharge = self.kinds.bits(False)[self.kind[cis.term]]
            cis.learn(self.fits.gains[cis.term, cis.response] - surcharge, self.pair_cost)

    def _surcharge(self, term: int) -> float:
        return self.kinds.bits(term in self.chosen).item(self.kind.item(term))

    def _cis_cost(self, term: int) -> Floats:
        if self.cis is None:
            return self.pair_cost
        return self.cis.cost + surcharge if (surcharge := self._surcharge(term)) else self.cis.cost

    def _set_pair_cost(self, pair_cost: Floats) -> None:
        self.pair_cost = pair_cost
        self._costs.clear()
        self.code.set_pair_cost(float(pair_cost.max()), float(self._full_cost.max()))
        # One table of costs serves all responses: those with fewer samples get the difference back.
        self.rebate = pair_cost.max() - pair_cost if np.ptp(pair_cost) else pair_cost[:0]

    def _net(self, gains: Floats) -> Floats:
        return gains + self.rebate * (gains > 0) if self.rebate.size else gains

    def _gains(self, term: int, net: bool = True) -> Floats:
        gains = self.fits.gains_of(term)
        if term in self._corrections:
            gains = gains * np.fmin(self._corrections[term], 1.0)
        return self._net(gains) if net else gains

    def _without(self, responses: Ints, others: Ints) -> Ints:
        free = np.ones(self.fits.h, bool)
        free[others] = False
        return responses[free[responses]]

    def _correct(self, terms: Ints, responses: Ints) -> bool:
        shares = self.fits.tail_correction(terms, responses)
        if not self._corrections and shares.min(initial=1) == 1:
            return False
        for term in set(terms[shares < 1].tolist()) | (
            set(terms.tolist()) & self._corrections.keys()
        ):
            known = self._corrections.setdefault(term, np.full(self.fits.h, np.nan))
            known[responses[terms == term]] = shares[terms == term]
        return bool((shares < 1).any())

    def _record(self, term: int, responses: Ints) -> None:
        size, before = self.far(term, responses).size, self.chosen.pop(term, NO_RESPONSES)
        self.code.resize(int(self.sizes[term]), size)
        self.sizes[term] = size
        self._costs.clear()
        if change := (responses.size > 0) - (before.size > 0):
            self.kinds.count(self.kind[term], change)
        if responses.size:
            self.chosen[term] = responses


def _action(before: int, after: int) -> str:
    if not before or not after:
        return "enter" if after else "leave"
    return "change" if after == before else "grow" if after > before else "shrink"
