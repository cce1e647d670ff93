"""The search for the adaptive code: a move rewrites all of one term's pairs, and can be undone."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.numeric import Floats, Ints, first_best, ranges
from micbio.core.priors.learned import CisCode, KindCode, LearnedCode, learned_coefficient_cost
from micbio.core.priors.subsets import best_row, savings
from micbio.core.solver.fits import Fits
from micbio.core.solver.proxies import Loci, Proxies, proxy_bits, proxy_bits_among, redundancy
from micbio.core.solver.queue import WORTHWHILE, Queue, moves_left
from micbio.core.solver.tables import TILE
from micbio.core.terms.blocks import Kind
from micbio.core.terms.census import Census
from micbio.core.thesis.forward import Step

MAX_SWEEPS = 100
MAX_SWAP_ROUNDS = 4
_PATIENCE, _SPAN_GAINS = 2, 2**14
"""Once more scores in a row have proved stale, this many gains are renewed at a time."""
_FEW_MOVES = 4
"""After a round of more, all scores are renewed, which threads can share."""
_TELLING_MOVES = 16
"""After this many, the share of the queue that a sweep has used tells how long it will be."""
_NO_RESPONSES = np.empty(0, np.int64)


class _Proposal(NamedTuple):
    term: int
    bits: float
    responses: Ints


class AdaptiveSearch:
    """Sweeps of moves until none helps; then terms give way to better proxies, and again.

    It starts from the pairs that its `fits` hold. A term's *size* is the number of responses that
    name it together. Its cis pairs are named one by one.

    Among many samples a move hardly changes what another chromosome can save. Each chromosome is
    then a *group* with a queue of its own, and their moves are prepared together. Otherwise all
    terms are one group.

    The gains' degrees of freedom make the total depend slightly on the path, so moves could cycle.
    The search ends all the same: a term moves once a sweep, a sweep that returns to an earlier
    model is the last, and sweeps are counted.
    """

    def __init__(
        self,
        fits: Fits,
        census: Census,
        coefficient_bits: float | None,
        cis: CisCode | None,
        on_step: Callable[[Step, int | None], object],
    ) -> None:
        """`on_step` is also told about how many moves its sweep has left."""
        self.fits, self.cis, self.on_step, self._kind = fits, cis, on_step, fits.pool.block.kind
        n, self._learns_cost = fits.noise.responses.n, coefficient_bits is None
        self.code = LearnedCode(int(census.counts[: Kind.HELD].sum()), n.size)
        self.kinds = KindCode(census.counts)
        group = census.chromosome[fits.pool.block.feature] * (fits.pool.n > constants.MANY_SAMPLES)
        order = np.argsort(group, kind="stable")
        self._groups = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
        pair_cost = (
            0.5 * np.log2(n)
            if coefficient_bits is None
            else np.full(n.size, coefficient_bits, float)
        )
        self._full_cost, self._costs = pair_cost, dict[tuple[int, int, bool], Floats]()
        self._set_pair_cost(pair_cost)
        self.chosen: dict[int, Ints] = {}
        self._sizes = np.zeros(fits.rises.size, np.int64)
        self._corrections: dict[int, Floats] = {}  # NaN until a pair is about to be chosen
        self._seen: set[int] = set()
        self._at_rest, self._toggled = False, 0
        self._left: int | None = None
        start = Loci.of(fits)
        for term, (a, b) in zip(start.terms.tolist(), pairwise(start.starts.tolist()), strict=True):
            self._record(term, start.response[a:b])
        self._correct(start.term, start.response)
        self._learn_pair_cost()

    def sweep_on(self, tolerance: float = 0.0) -> None:
        """Sweep until no move helps, or a sweep changes less than that share of the pairs."""
        while len(self._seen) < MAX_SWEEPS and not self._at_rest:
            self._toggled = 0
            self._at_rest = not (self._sweep() and self._is_new())
            if len(self._seen) == 1 and not self._at_rest:
                self._learn_pair_cost()
            if self._toggled < int(tolerance * self._sizes.sum()):
                break

    def run(self) -> tuple[Loci, Proxies]:
        """Search to the end. Returns the loci and their `proxy_bits`."""
        for swap_round in range(MAX_SWAP_ROUNDS + 1):
            self.sweep_on()
            loci = Loci.of(self.fits)
            bits = proxy_bits(self.fits, loci)
            if swap_round == MAX_SWAP_ROUNDS or not self._swap(loci, bits):
                break
            self._at_rest = False
        if self._join(loci):
            loci = Loci.of(self.fits)
            bits = proxy_bits(self.fits, loci)
        return loci, bits

    def bits_saved(self, term: int) -> float:
        """What the description would grow by if the term left."""
        gains, size, near = self._gains(term), self._sizes[term], self._near(term)
        if self.cis is not None:
            gains = gains.copy()
            gains[near] = self._gains(term, net=False)[near] - self._cis_cost(term)[near]
        return float(gains[self.chosen[term]].sum() - self._cost(term)[size])

    def _surcharge(self, term: int) -> float:
        return self.kinds.bits(term in self.chosen).item(self._kind.item(term))

    def _cost(self, term: int) -> Floats:
        """Of k = 0..h responses that name the term together."""
        key = self._sizes.item(term), self._kind.item(term), term in self.chosen
        if key not in self._costs:
            self._costs[key] = cost = self.code.entry_bits(key[0]) + self._surcharge(term)
            cost[0] = 0.0
        return self._costs[key]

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

    def _learn_pair_cost(self) -> None:
        if self._learns_cost and self.chosen:
            gains = [self._gains(term, net=False)[mine] for term, mine in self.chosen.items()]
            self._set_pair_cost(learned_coefficient_cost(np.concatenate(gains), self._full_cost))

    def _net(self, gains: Floats) -> Floats:
        return gains + self.rebate * (gains > 0) if self.rebate.size else gains

    def _gains(self, term: int, net: bool = True) -> Floats:
        gains = self.fits.gains_of(term)
        if term in self._corrections:
            gains = gains * np.fmin(self._corrections[term], 1.0)
        return self._net(gains) if net else gains

    def _near(self, term: int) -> Ints:
        return _NO_RESPONSES if self.cis is None else self.cis.responses_of(term)

    def _far(self, term: int, responses: Ints) -> Ints:
        """Those of `responses` that name the term together."""
        near = self._near(term)
        return responses[self._absent(responses, near)] if near.size else responses

    def _absent(self, responses: Ints, others: Ints) -> Ints:
        free = np.ones(self.fits.h, bool)
        free[others] = False
        return np.flatnonzero(free[responses])

    def _is_new(self) -> bool:
        model = hash(
            frozenset((term, responses.tobytes()) for term, responses in self.chosen.items())
        )
        count = len(self._seen)
        self._seen.add(model)
        return len(self._seen) > count

    def _propose(self, term: int) -> tuple[float, Ints]:
        """The best responses for a term, and the bits by which they beat the present ones."""
        bits, far, near = best_row(
            self._gains(term, net=False),
            self._cost(term),
            self.rebate,
            self.chosen.get(term, _NO_RESPONSES),
            self._near(term),
            self._cis_cost(term),
        )
        return bits, np.sort(np.concatenate([far, near])) if near.size else far

    def _bounds(self, start: int, stop: int) -> Floats:
        """At least what each of a range of terms would save by entering."""
        gains, cis, surcharge = (
            self.fits.gains_between(start, stop),
            self.cis,
            self.kinds.bits(False),
        )
        cost, kind = self.code.entry_bits(0) + surcharge.min(), self._kind[start:stop]
        cost[0] = 0.0
        scores = savings(gains, cost, self.rebate) - (surcharge - surcharge.min())[kind]
        if cis is None:
            return scores
        term, response = cis.pairs_between(start, stop)
        surplus = gains[term, response] - surcharge[kind[term]] - cis.cost[response]
        return np.maximum(scores, 0.0) + np.bincount(term, np.maximum(surplus, 0.0), kind.size)

    def _sweep(self) -> bool:
        """Make moves in rounds: in each, the best of every group of terms."""
        fits, cis, moves = self.fits, self.cis, 0
        if cis is not None:
            surcharge = self.kinds.bits(False)[self._kind[cis.term]]
            cis.learn(fits.gains[cis.term, cis.response] - surcharge, self.pair_cost)
        scores, chosen = self._bounds(0, self._sizes.size), np.zeros(self._sizes.size, bool)
        for term in self.chosen:
            scores[term], chosen[term] = self._propose(term)[0], True
        queues = [Queue(terms, scores[terms], chosen[terms]) for terms in self._groups]
        while best := sorted(filter(None, map(self._best, queues)), key=lambda one: -one.bits):
            if len(best) > 1:
                fits.expect([one.term for one in best], [one.responses for one in best])
            for at, (term, bits, responses) in enumerate(best):
                if at:  # an earlier move may have spoilt it
                    bits, responses = self._propose(term)
                    if bits <= WORTHWHILE or self._discounts(term, responses):
                        continue
                if not self._sizes[term] and not self._earns_entry(term, responses):
                    responses = np.intersect1d(responses, self._near(term), assume_unique=True)
                    if np.array_equal(responses, self.chosen.get(term, _NO_RESPONSES)):
                        continue
                if (moves := moves + 1) >= _TELLING_MOVES:
                    self._left = moves_left(queues, moves)
                self._move(term, responses, bits)
            if len(best) > _FEW_MOVES:
                scores = self._bounds(0, self._sizes.size)
                for queue in queues:
                    queue.lower(0, scores)
        self._left = None
        return moves > 0

    def _best(self, queue: Queue) -> _Proposal | None:
        """A queued score goes stale, so it is renewed before it is used."""
        span, stale, renewed = max(_SPAN_GAINS // self.fits.h // TILE, 1) * TILE, 0, set[int]()
        while (term := queue.pop()) is not None:
            bits, responses = self._propose(term)
            if queue.would_lead(term, bits) and not self._discounts(term, responses):
                return _Proposal(term, bits, responses)
            queue.push(term, bits)
            # A move spoils the scores of all its neighbours, and those are cheaper in bulk.
            if (stale := stale + 1) > _PATIENCE and (first := term // span * span) not in renewed:
                queue.lower(first, self._bounds(first, first + span))
                renewed.add(first)
        return None

    def _discounts(self, term: int, responses: Ints) -> bool:
        """Check the tails of the pairs that are new to the search; true if any loses bits."""
        if self.fits.has_normal_tails(term):
            return False
        if (known := self._corrections.get(term)) is None:
            responses = responses[self._absent(responses, self.chosen.get(term, _NO_RESPONSES))]
        else:
            responses = responses[np.isnan(known[responses])]
        return self._correct(np.full(responses.size, term), responses)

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

    def _earns_entry(self, term: int, responses: Ints) -> bool:
        """Whether a term still pays for its name once shared noise is counted only once."""
        far, cost = self._far(term, responses), self._cost(term)
        gains = self._gains(term)[far]
        if not far.size or gains.max() > cost[1]:
            return True
        naming = self.code.naming_bits(0) + self._surcharge(term)
        repeats = redundancy(self.fits, Loci.single(term, far))[0]
        return bool((gains.sum() - cost[far.size] + naming) / repeats > naming)

    def _move(self, term: int, responses: Ints, bits: float, action: str | None = None) -> None:
        before = self.chosen.get(term, _NO_RESPONSES)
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
        self._toggled += changed.size
        self._record(term, after)
        self.on_step(
            Step(term, action or _action(before.size, after.size), after, bits), self._left
        )

    def _record(self, term: int, responses: Ints) -> None:
        size, before = self._far(term, responses).size, self.chosen.pop(term, _NO_RESPONSES)
        self.code.resize(int(self._sizes[term]), size)
        self._sizes[term] = size
        self._costs.clear()
        if change := (responses.size > 0) - (before.size > 0):
            self.kinds.count(self._kind[term], change)
        if responses.size:
            self.chosen[term] = responses

    def _hand_over(self, terms: list[int], heir: int, responses: Ints, bits: float) -> None:
        for term in terms:
            self._move(term, np.setdiff1d(self.chosen[term], responses, assume_unique=True), 0.0)
        self._move(heir, np.union1d(responses, self.chosen.get(heir, responses)), bits, "replace")
        self._corrections.pop(heir, None)
        inherited = self.chosen.get(heir, _NO_RESPONSES)
        self._correct(np.full(inherited.size, heir), inherited)

    def _swap(self, loci: Loci, bits: Proxies) -> bool:
        """Hand a term's responses to a proxy that saves more, or that is chosen already."""
        swapped, sizes, lead = False, self._sizes[loci.terms], loci.terms[bits.locus]
        costs = np.array([self._cost(term)[self._sizes[term]] for term in loci.terms.tolist()])
        merging = (self._sizes[bits.term] > 0) & (bits.term != lead)
        most = self._advantage(bits, lead) - bits.of_leads(loci)[bits.locus]
        most += merging * costs[bits.locus]
        likely = []
        for locus in np.unique(bits.locus[(most > WORTHWHILE) & (sizes[bits.locus] > 0)]).tolist():
            term, known = int(loci.terms[locus]), bits.of_locus(locus)
            if (best := self._best_proxy(term, known))[1] > WORTHWHILE:
                likely.append((term, known.term, best[0]))
        if likely:
            self.fits.expect([one[2] for one in likely], [self.chosen[one[0]] for one in likely])
        for term, proxies, _ in likely:
            far = self._far(term, self.chosen[term])
            heir, saved = self._best_proxy(term, proxy_bits_among(self.fits, term, far, proxies))
            if saved > WORTHWHILE:
                self._hand_over([term], heir, far, saved)
                swapped = True
        return swapped

    def _advantage(self, proxies: Proxies, lead: Ints | int) -> Floats:
        """The proxies' bits, less what another kind than the lead's costs more."""
        kind, own = self._kind[proxies.term], self._kind[lead]
        return proxies.value - (kind != own) * (
            self.kinds.bits(False)[kind] - self.kinds.bits(True)[own]
        )

    def _best_proxy(self, term: int, proxies: Proxies) -> tuple[int, float]:
        size, mine = self._sizes[term], proxies.term == term
        if not (size and mine.any()):
            return term, 0.0
        own, saved = self._cost(term)[size], self._advantage(proxies, term) - proxies.value[mine]
        # To merge with a chosen term saves at most this one's cost.
        for at in np.flatnonzero((saved > -own) & (self._sizes[proxies.term] > 0) & ~mine).tolist():
            theirs, cost = self._sizes[proxies.term[at]], self._cost(int(proxies.term[at]))
            merged = cost[min(size + theirs, cost.size - 1)]
            saved[at] = proxies.value[at] - proxies.value[mine][0] + own + cost[theirs] - merged
        best = first_best(saved)
        return int(proxies.term[best]), float(saved[best])

    def _join(self, loci: Loci) -> bool:
        """Two kinds of term on one locus and response give way to the term that spans both."""
        pool, order, joined = self.fits.pool, np.argsort(loci.response, kind="stable"), False
        term, response = loci.term[order], loci.response[order]
        derived = np.flatnonzero(pool.plain[term] != term)
        first, last = (
            np.searchsorted(response, response[derived], side) for side in ("left", "right")
        )
        a, b = np.repeat(derived, last - first), ranges(first, last - first)
        a, b = (side[self._kind[term[a]] != self._kind[term[b]]] for side in (a, b))
        if not a.size:
            return False
        same = pool.linkage(pool.plain[term[a]], pool.plain[term[b]]) >= constants.SAME_LOCUS
        for *both, r in zip(
            *(x[same].tolist() for x in (term[a], term[b], response[a])), strict=True
        ):
            if all(r in self.chosen.get(one, ()) for one in both):
                heir = pool.widest(max(both, key=lambda one: pool.block.widths[pool.widest(one)]))
                self._hand_over([one for one in both if one != heir], heir, np.array([r]), 0.0)
                joined = True
        return joined


def _action(before: int, after: int) -> str:
    if not before or not after:
        return "enter" if after else "leave"
    return "change" if after == before else "grow" if after > before else "shrink"
