"""The search for the adaptive code: a move rewrites one feature's whole row, and can be undone."""

from __future__ import annotations

import heapq
from itertools import compress

import numpy as np

from micbio.core.numeric import TIE, Floats, Ints, first_best
from micbio.core.priors.learned import CisCode, LearnedCode, learned_coefficient_cost
from micbio.core.priors.subsets import best_row, savings
from micbio.core.solver.fits import Fits
from micbio.core.solver.proxies import Loci, loci_of, proxy_bits, redundancy
from micbio.core.thesis.forward import OnStep, Step

MAX_SWEEPS = 100
MAX_SWAP_ROUNDS = 4
_WORTHWHILE = 1e-6
_PATIENCE = 40
_NO_RESPONSES = np.empty(0, np.int64)


class AdaptiveSearch:
    """Sweeps of moves until none helps; then features give way to better stand-ins, and again.

    A feature's *row* is the responses that name it together. Its cis pairs are named one by one.

    The gains' degrees of freedom make the total depend slightly on the path, so moves could cycle.
    The search ends all the same: a feature moves once a sweep, a sweep that returns to an earlier
    model is the last, and sweeps are counted.
    """

    def __init__(
        self,
        fits: Fits,
        m: int,
        coefficient_bits: float | None,
        cis: CisCode | None,
        on_step: OnStep,
    ) -> None:
        self.fits, self.cis, self.on_step = fits, cis, on_step
        n, self._learns_price = fits.noise.responses.n, coefficient_bits is None
        self.code = LearnedCode(m, n.size)
        price = 0.5 * np.log2(n) if coefficient_bits is None else np.full(n.size, coefficient_bits)
        self._full_price = float(price.max())
        self._set_price(price)
        self.chosen: dict[int, Ints] = {}
        self._sizes = np.zeros(fits.rises.size, np.int64)  # of the rows
        self._credence: dict[int, Floats] = {}  # NaN until a pair is about to be chosen
        self._seen: set[int] = set()
        self._at_rest, self._toggled = False, 0

    def sweep_on(self, tolerance: float = 0.0) -> None:
        """Sweep until no move helps, or a sweep changes less than that share of the pairs."""
        while len(self._seen) < MAX_SWEEPS and not self._at_rest:
            self._toggled = 0
            self._at_rest = not (self._sweep() and self._is_new())
            if self._learns_price and len(self._seen) == 1 and not self._at_rest:
                self._learn_price()
            if self._toggled < int(tolerance * self._sizes.sum()):
                break

    def run(self) -> tuple[Loci, Floats]:
        """Search to the end. Returns the loci and their `proxy_bits`."""
        for swap_round in range(MAX_SWAP_ROUNDS + 1):
            self.sweep_on()
            loci = loci_of(self.fits, self.fits.chosen())
            bits = proxy_bits(self.fits, loci)
            if swap_round == MAX_SWAP_ROUNDS or not self._swap(loci, bits):
                break
            self._at_rest = False
        return loci, bits

    def bits_saved(self, row: int) -> float:
        """What the description would grow by if the feature left."""
        gains, size = self._gains(row), self._sizes[row]
        near = self._near(row)
        if self.cis is not None:
            gains = gains.copy()
            gains[near] = self._gains(row, net=False)[near] - self.cis.cost[near]
        return float(gains[self.chosen[row]].sum() - self.code.entry_bits(size)[size])

    def _set_price(self, price: Floats) -> None:
        self.price = price
        self.code.set_price(float(price.max()), self._full_price)
        # One table of costs serves all responses: those with fewer samples get the difference back.
        self.rebate = price.max() - price if np.ptp(price) else price[:0]

    def _learn_price(self) -> None:
        gains = [self._gains(row, net=False)[responses] for row, responses in self.chosen.items()]
        if gains:
            self._set_price(learned_coefficient_cost(np.concatenate(gains), self.price))

    def _net(self, gains: Floats) -> Floats:
        return gains + self.rebate * (gains > 0) if self.rebate.size else gains

    def _gains(self, row: int, net: bool = True) -> Floats:
        gains = self.fits.gains_of(row)
        if row in self._credence:
            gains = gains * np.fmin(self._credence[row], 1.0)
        return self._net(gains) if net else gains

    def _near(self, row: int) -> Ints:
        return _NO_RESPONSES if self.cis is None else self.cis.responses_of(row)

    def _far(self, row: int, responses: Ints) -> Ints:
        """Those of `responses` that belong to the feature's row."""
        near = self._near(row)
        return responses[self._absent(responses, near)] if near.size else responses

    def _absent(self, responses: Ints, others: Ints) -> Ints:
        free = np.ones(self.fits.h, bool)
        free[others] = False
        return np.flatnonzero(free[responses])

    def _is_new(self) -> bool:
        model = hash(
            frozenset((row, responses.tobytes()) for row, responses in self.chosen.items())
        )
        count = len(self._seen)
        self._seen.add(model)
        return len(self._seen) > count

    def _propose(self, row: int) -> tuple[float, Ints]:
        """The best responses for a feature, and the bits by which they beat the present ones."""
        bits, far, near = best_row(
            self._gains(row, net=False),
            self.code.entry_bits(self._sizes[row]),
            self.rebate,
            self.chosen.get(row, _NO_RESPONSES),
            self._near(row),
            self.price if self.cis is None else self.cis.cost,
        )
        return bits, np.sort(np.concatenate([far, near])) if near.size else far

    def _bounds(self) -> Floats:
        """At least what each feature would save by entering."""
        gains, cis = self.fits.gains, self.cis
        scores = savings(gains, self.code.entry_bits(0), self.rebate)
        if cis is None:
            return scores
        surplus = np.maximum(gains[cis.row, cis.response] - cis.cost[cis.response], 0.0)
        return np.maximum(scores, 0.0) + np.bincount(cis.row, surplus, scores.size)

    def _sweep(self) -> bool:
        """Make moves, best first. A queued score goes stale, so it is renewed before it is used."""
        gains, cis = self.fits.gains, self.cis
        if cis is not None:
            cis.learn(gains, self.price)
        scores = self._bounds()
        for row in self.chosen:
            scores[row] = self._propose(row)[0]
        rows = np.flatnonzero(scores > _WORTHWHILE)
        queue = list(zip((-np.round(scores[rows] / TIE)).tolist(), rows.tolist(), strict=True))
        heapq.heapify(queue)
        # To renew all scores takes about as long as this many proposals.
        moved, idle, patience = False, 0, _PATIENCE + gains.size // (4000 + 3 * self.fits.h)
        while queue:
            row = heapq.heappop(queue)[1]
            bits, responses = self._propose(row)
            if bits <= _WORTHWHILE:
                idle += 1
                if idle > patience and len(queue) > patience:
                    # A chosen feature spoils its neighbours' scores; to renew all is now quicker.
                    hopeful, idle = self._bounds() > _WORTHWHILE, 0
                    hopeful[list(self.chosen)] = True
                    keep = hopeful[[one[1] for one in queue]]
                    queue = list(compress(queue, keep))
                    patience *= 1 if keep.size - len(queue) > patience else 4
                    heapq.heapify(queue)
                continue
            if (queue and (_priority(bits), row) > queue[0]) or self._discounts(row, responses):
                heapq.heappush(queue, (_priority(bits), row))
                continue
            if not self._sizes[row] and not self._earns_entry(row, responses):
                responses = np.intersect1d(responses, self._near(row), assume_unique=True)
                if np.array_equal(responses, self.chosen.get(row, _NO_RESPONSES)):
                    continue
            self._move(row, responses, bits)
            moved = True
        return moved

    def _discounts(self, row: int, responses: Ints) -> bool:
        """Check the tails of the pairs that are new to the search; true if any loses bits."""
        tail_correction = self._credence.get(row)
        if tail_correction is None:
            responses = responses[self._absent(responses, self.chosen.get(row, _NO_RESPONSES))]
        else:
            responses = responses[np.isnan(tail_correction[responses])]
        shares = self.fits.tail_correction(row, responses)
        discounted = bool((shares < 1).any())
        if tail_correction is None and discounted:
            tail_correction = self._credence[row] = np.full(self.fits.h, np.nan)
        if tail_correction is not None:
            tail_correction[responses] = shares
        return discounted

    def _earns_entry(self, row: int, responses: Ints) -> bool:
        """Whether a feature still pays for its name once shared noise is counted only once."""
        far, cost = self._far(row, responses), self.code.entry_bits(0)
        gains = self._gains(row)[far]
        if not far.size or gains.max() > cost[1]:
            return True
        features, residuals, _ = self.fits.partial_residuals(row, far)
        factor = redundancy(features, residuals, np.zeros(far.size, np.int64), 1)[0]
        naming = self.code.naming_bits(0)
        return bool((gains.sum() - cost[far.size] + naming) / factor > naming)

    def _move(self, row: int, responses: Ints, bits: float, action: str | None = None) -> None:
        before = self.chosen.pop(row, _NO_RESPONSES)
        changed = responses
        if before.size:
            member = np.zeros(self.fits.h, bool)
            member[before] = True
            wanted = member.copy()
            wanted[responses] ^= True
            changed = np.flatnonzero(wanted)
            member[changed[self.fits.toggle(row, changed)]] ^= True
            after: Ints = np.flatnonzero(member)
        else:
            after = responses[self.fits.toggle(row, responses)]
        self._toggled += changed.size
        size = self._far(row, after).size
        self.code.resize(int(self._sizes[row]), size)
        self._sizes[row] = size
        if after.size:
            self.chosen[row] = after
        self.on_step(Step(row, action or _action(before.size, after.size), after, bits))

    def _swap(self, loci: Loci, bits: Floats) -> bool:
        """Hand a feature's row to a stand-in that saves more, or that is chosen already."""
        swapped, fits = False, self.fits
        own = np.arange(loci.rows.size)
        lead, rivals = bits[own, loci.rows], bits[:, loci.rows]
        rivals[own, own] = -np.inf
        rivals[fits.pool.loco[loci.rows, None] != fits.pool.loco[loci.rows]] = -np.inf
        sizes = self._sizes[loci.rows]
        costs = [self.code.entry_bits(size)[size] for size in sizes]
        threatened = (bits.max(axis=1, initial=0.0) > lead + _WORTHWHILE) | (
            rivals.max(axis=1, initial=-np.inf) + costs > lead
        )
        for locus in np.flatnonzero(threatened & (sizes > 0)):
            row = int(loci.rows[locus])
            if self._best_stand_in(row, bits[locus])[1] <= _WORTHWHILE:
                continue
            far = self._far(row, self.chosen[row])
            slots = np.flatnonzero(fits.slots.row[: fits.n_slots] == row)
            slots = slots[np.isin(fits.slots.unit[slots], fits.units(row, far))]
            renewed = proxy_bits(fits, loci_of(fits, slots), bits[locus, None] > 0)
            heir, saved = self._best_stand_in(row, renewed[0])
            if saved > _WORTHWHILE:
                inherited = np.union1d(far, self.chosen.get(heir, _NO_RESPONSES))
                self._move(row, np.setdiff1d(self.chosen[row], far, assume_unique=True), 0.0)
                self._move(heir, inherited, saved, "replace")
                self._credence.pop(heir, None)
                self._vet(heir)
                swapped = True
        return swapped

    def _vet(self, row: int) -> None:
        """Check the tails of the pairs that a stand-in has inherited."""
        responses = self.chosen.get(row, _NO_RESPONSES)
        shares = self.fits.tail_correction(row, responses)
        if (shares < 1).any():
            self._credence[row] = np.full(self.fits.h, np.nan)
            self._credence[row][responses] = shares

    def _best_stand_in(self, row: int, bits: Floats) -> tuple[int, float]:
        size, span = self._sizes[row], self.fits.pool.span(self.fits.pool.loco[row])
        own = self.code.entry_bits(size)[size]
        saved = bits[span] - bits[row]
        # To merge with a chosen feature saves at most this one's cost.
        for other in span.start + np.flatnonzero((saved > -own) & (self._sizes[span] > 0)):
            if other != row:
                theirs = self._sizes[other]
                cost = self.code.entry_bits(theirs)
                merged = cost[min(size + theirs, cost.size - 1)]
                saved[other - span.start] += own + cost[theirs] - merged
        heir = first_best(saved)
        return span.start + heir, float(saved[heir])


def _priority(bits: float) -> int:
    return -round(bits / TIE)


def _action(before: int, after: int) -> str:
    if not before or not after:
        return "enter" if after else "leave"
    return "change" if after == before else "grow" if after > before else "shrink"
