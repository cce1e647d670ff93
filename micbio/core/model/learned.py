"""The adaptive code in the course of a search, when it knows what has been chosen so far."""

from __future__ import annotations

import math

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.numeric import LN2, Floats, Ints
from micbio.core.thesis.codes import log_choose, log_star, subset_bits, universal_constant

_BARRED = 1e9


def learned_coefficient_cost(gains: Floats, pair_cost: Floats) -> Floats:
    """The cost of a coefficient, given the gains of the pairs chosen so far.

    A coefficient that is z standard errors large takes about lg z bits to state. ½ lg n, which is
    `pair_cost`, assumes effects as large as the noise; here it counts as one more pair.
    """
    typical = 0.5 * math.log2(1 + 2 * LN2 * float(np.median(gains)))
    learned = (gains.size * typical + pair_cost.max()) / (gains.size + 1)
    return np.minimum(pair_cost, round(4 * learned) / 4)


class LearnedCode:
    """The cost of a feature's row: its name, its number of responses k, and which they are.

    The probability of k is a kernel estimate in lg k from the other chosen rows, pulled towards the
    universal code by two pseudo-rows.
    """

    def __init__(self, m: int, h: int) -> None:
        self._k = k = np.arange(1, h + 1)
        self._mass = constants.PSEUDO_TERMS * np.exp2(-log_star(k) - universal_constant(h))
        self._subsets = self._fixed = log_choose(h, k)
        # Past m / 2 the cost of a set falls as it grows; no feature is paid for entering.
        self._naming = np.maximum(np.diff(subset_bits(m)), 0.0)
        self._n_rows = 0
        self._kernels: dict[int, Floats] = {0: np.zeros(h)}
        self._tables: dict[int, Floats] = {}

    def set_pair_cost(self, coefficient_bits: float, full_cost: float) -> None:
        """The cost rises smoothly with k, to `full_cost` for a row of all responses.

        Large sets are cheap to name, and a strong feature would otherwise take every response.
        """
        share = self._k / self._k.size
        pair_cost = coefficient_bits + (full_cost - coefficient_bits) * share**2
        self._fixed = self._subsets + pair_cost * self._k
        self._tables.clear()

    def resize(self, old: int, new: int) -> None:
        """Record that a row went from `old` responses to `new`."""
        if old != new:
            self._mass += self._kernel(new) - self._kernel(old)
            self._n_rows += (new > 0) - (old > 0)
            self._tables.clear()

    def naming_bits(self, size: int) -> float:
        """The cost of naming a feature whose row now has `size` responses."""
        return float(self._naming[min(self._n_rows - (size > 0), self._naming.size - 1)])

    def entry_bits(self, size: int) -> Floats:
        """The cost of k = 0..h responses for a feature whose row now has `size`."""
        if size not in self._tables:
            total = self._n_rows - (size > 0) + constants.PSEUDO_TERMS
            table = self._tables[size] = np.zeros(self._k.size + 1)
            np.subtract(self._fixed, np.log2(self._mass - self._kernel(size)), out=table[1:])
            table[1:] += self.naming_bits(size) + math.log2(total)
        return self._tables[size]

    def _kernel(self, size: int) -> Floats:
        if size not in self._kernels:
            weights = (
                np.exp(-0.5 * (np.log2(self._k / size) / constants.SIZE_BANDWIDTH) ** 2) / self._k
            )
            self._kernels[size] = weights / weights.sum()
        return self._kernels[size]


class KindCode:
    """What each kind of term pays on top of its feature's name.

    If a share p of the chosen terms is of a kind that m of the M features have, one of them is
    named in lg(m / p) bits, which is lg M and a surcharge. p is learned from the other chosen
    terms.
    """

    def __init__(self, counts: Floats) -> None:
        """`counts` holds m for each kind."""
        plain, coded = counts[: Kind.HELD], counts[Kind.CODING :]
        self._share = counts / plain.sum()
        self._prior = np.zeros(counts.size)
        # A few groups among many columns were presumably given because they are likely.
        self._prior[: Kind.HELD] = (plain / plain.sum() + (plain > 0) / np.count_nonzero(plain)) / 2
        self._prior[Kind.CODING :] = constants.NON_ADDITIVE_SHARE * coded / plain.sum() / coded.size
        self._prior[: Kind.HELD] *= 1 - self._prior[Kind.CODING :].sum()
        self._chosen = np.zeros(counts.size)
        self._tables: dict[bool, Floats] = {}

    def count(self, kind: int, change: int) -> None:
        self._chosen[kind] += change
        if np.count_nonzero(self._prior) > 1:
            self._tables.clear()

    def bits(self, chosen: bool) -> Floats:
        """By kind, for a term that is among the `chosen` or is not."""
        if chosen not in self._tables:
            others, total = (
                np.maximum(one - chosen, 0) for one in (self._chosen, self._chosen.sum())
            )
            pseudo, possible = constants.PSEUDO_TERMS, self._prior > 0
            p = (others + pseudo * self._prior)[possible] / (total + pseudo)
            self._tables[chosen] = np.full(others.size, _BARRED)
            self._tables[chosen][possible] = np.log2(self._share[possible] / p)
        return self._tables[chosen]


class CisCode:
    """A short name for a feature in a response's own window: "this gene has one", and which.

    With a share p of the genes having a cis effect, and t independent tests in the window, a cis
    pair costs lg((1 - p) / p) + lg t and its coefficient. p is the share that this cost lets in.
    """

    def __init__(self, term: Ints, response: Ints, tests: Floats, count: int) -> None:
        """`term` and `response` list the cis pairs of `count` terms, by term."""
        self.term, self.response = term, response
        self._starts = np.searchsorted(term, np.arange(count + 1))
        self._genes, self._naming = np.count_nonzero(tests), np.log2(np.maximum(tests, 1))
        self.cost: Floats = self._naming

    def responses_of(self, term: int) -> Ints:
        return self.response[self._starts[term] : self._starts[term + 1]]

    def pairs_between(self, start: int, stop: int) -> tuple[Ints, Ints]:
        """Those of a range of terms, which count from its start."""
        some = slice(self._starts[start], self._starts[min(stop, self._starts.size - 1)])
        return self.term[some] - start, self.response[some]

    def learn(self, gains: Floats, pair_cost: Floats) -> None:
        """Set `cost` from the present gains of the cis pairs."""
        best, fixed = np.full(pair_cost.size, -np.inf), self._naming + pair_cost
        np.maximum.at(best, self.response, gains)
        odds = 0.0
        for _ in range(8):
            share = (np.count_nonzero(best > fixed + odds) + 0.5) / (self._genes + 1)
            odds = max(math.log2((1 - share) / share), 0.0)
        self.cost = fixed + odds
