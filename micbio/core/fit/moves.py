"""The moves of a search: a locus changes its responses, its place or its coding.

All are worked out from one state of the fits. A move that an earlier one has spoilt waits for the
next round.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.fit.positions import Curves, Locator, linked_terms
from micbio.core.fit.posterior import Posterior, State
from micbio.core.fit.proxies import Loci
from micbio.core.fit.scores import least_hotspot, scores_around
from micbio.core.numeric import LN2, TIE, Flags, Floats, Ints, first_best, ranges
from micbio.core.thesis.forward import Step
from micbio.core.threads import side_by_side

OnStep = Callable[[Step, int | None], object]
"""Is also told how many steps may follow in the round."""
_WORTHWHILE = 1e-6
_SAMPLES_PER_HOTSPOT = 16
"""So few enter in a round, since among few samples each can pass for a stronger one by chance."""
_ENTRY_BITS = float(np.log2(constants.CHOSEN_LOCUS[0] / (1 - constants.CHOSEN_LOCUS[0]))) - 1
"""A new locus waits if the round's earlier moves have left it less than these odds."""
_UNSPOILT = 0.8
"""A score that has kept this share of its size since the posterior was made still stands."""


class Transfer(NamedTuple):
    source: int
    target: int
    responses: Ints
    nats: float
    whole: bool = False  # the locus itself moves, with any pair that it has gained since


def choose_responses(state: State, posterior: Posterior, on_step: OnStep) -> int:
    """Let the model be the pairs that are probable. Returns how many came or went."""
    fits, pairs, loci = state.fits, posterior.pairs, posterior.loci
    changing = pairs.take(pairs.wanted != pairs.chosen)
    terms = np.unique(changing.term)
    bits = loci.log_odds[loci.term.searchsorted(terms)] / LN2
    order = np.argsort(-np.round(bits / (1000 * TIE)), kind="stable")
    fits.expect(changing.term[~changing.chosen], changing.response[~changing.chosen])
    changed, room = 0, max(fits.pool.n // _SAMPLES_PER_HOTSPOT, 1)
    naming = state.prior.naming_bits
    for rank, at in enumerate(order.tolist(), 1):
        term, saved = terms.item(at), bits.item(at)
        own, locus = changing.of_term(term), pairs.of_term(term)
        is_hotspot = np.count_nonzero(~own.chosen) > least_hotspot(fits)
        if is_hotspot and not room:
            own = own.take(own.cis | own.chosen)
        z = scores_around(fits, np.array([term]), own.response, term)[0]
        squares = (z * z).sum(axis=1) / state.inflation[term, own.response], own.score**2
        now, then = np.sqrt(np.maximum(np.array(squares) - (z.shape[1] - 1), 0.0))
        before = locus.response[locus.chosen]
        stands = np.where(own.chosen, _UNSPOILT * (now - 1) < then, now + 0.5 > _UNSPOILT * then)
        entering = ~own.chosen * then**2
        kept = (~own.chosen @ now**2) / max(entering.sum(), TIE)
        doubtful = (saved + naming) * kept - naming < _ENTRY_BITS and not before.size
        if doubtful or 2 * (stands @ entering) < entering.sum():
            stands &= own.cis | own.chosen
        done = own.take(stands)
        done = done.take(fits.toggle(term, done.response))
        if done.term.size:
            after = np.setxor1d(before, done.response)
            odds = done.probability.clip(TIE, 1 - TIE)
            whole = not (before.size and after.size) and not done.cis.all()
            gain = abs(saved) if whole else float(np.abs(np.log2(odds / (1 - odds))).sum())
            on_step(Step(term, _action(before.size, after.size), after, gain), order.size - rank)
            changed += done.term.size
            room -= np.count_nonzero(~done.chosen) > least_hotspot(fits)
    return changed


def _action(before: int, after: int) -> str:
    if not before or not after:
        return "enter" if after else "leave"
    return "change" if after == before else "grow" if after > before else "shrink"


def is_cis(state: State, term: Ints | int, response: Ints) -> Flags:
    windows, feature = state.prior.windows, state.fits.pool.block.feature[term]
    if windows is None:
        return np.zeros(np.broadcast(feature, response).shape, bool)
    return windows.hold(feature, response)


def all_curves(
    state: State, posterior: Posterior | None, loci: Loci, acts: Flags, projected: Floats
) -> list[Curves]:
    """Of the pairs that are marked as `acts`, which every locus must have."""
    locator = Locator(state.fits, state.correlation, posterior and posterior.loci, projected)
    cis, starts = is_cis(state, loci.term, loci.response), loci.starts

    def of_locus(at: int) -> Curves:
        own = slice(starts[at], starts[at + 1])
        has_cis = bool(cis[own].any())
        return locator.curves(loci.terms.item(at), loci.response[own], acts[own], has_cis)

    state.fits.catch_up()
    effort = loci.terms.size * state.fits.h * state.correlation.n_factors
    return side_by_side(of_locus, range(loci.terms.size), effort)


def relocations(state: State, posterior: Posterior, projected: Floats) -> list[Transfer]:
    """Of each locus, or some of its pairs, to the linked term that is likeliest to be the cause."""
    fits, held = state.fits, posterior.pairs.take(posterior.pairs.chosen)
    leads, first = np.unique(held.term[held.selected], return_index=True)
    each = zip(leads.tolist(), held.response[held.selected][first].tolist(), strict=True)
    free = [lead for lead, r in each if linked_terms(fits, lead, r).size > 1]
    held = held.take(np.isin(held.term, free))
    loci, acting = (
        Loci(*np.unique(held.term, return_inverse=True), held.response),
        held.take(held.selected),
    )
    trans = posterior.pairs.selected & ~posterior.pairs.cis
    sizes = np.bincount(posterior.pairs.term[trans], minlength=fits.pool.block.size)
    curves = all_curves(state, posterior, loci, held.selected, projected)
    wanted = [
        (_transfers(state, term, acting.of_term(term).response, own, sizes), own.terms)
        for term, own in zip(loci.terms.tolist(), curves, strict=True)
    ]
    wanted = [one for one in wanted if one[0]]
    wanted.sort(key=lambda one: -round(sum(each.nats for each in one[0]), 6))
    touched, made = np.zeros((sizes.size, fits.h), bool), list[Transfer]()
    left = np.zeros(sizes.size, bool)
    for transfers, linked in wanted:
        free = [one for one in transfers if not touched[np.ix_(linked, one.responses)].any()]
        # Two loci that would each join the other must not both leave.
        free = [one for one in free if not (sizes[one.target] and left[one.target])]
        made += free
        for one in free:
            left[one.source] = True
            touched[np.array([[one.source], [one.target]]), one.responses] = True
    return made


def _transfers(
    state: State, lead: int, responses: Ints, curves: Curves, sizes: Ints
) -> list[Transfer]:
    """A term that is a locus already has paid for its name, and is cheaper the more it acts on."""
    (terms, nats, own), block, prior = curves, state.fits.pool.block, state.prior
    at, cis, kind = terms.searchsorted(lead), is_cis(state, lead, responses), block.kind[terms]
    copies, others = block.copies[state.fits.pool.plain[terms]], sizes[terms]
    odds = prior.odds(block.feature[terms], kind) * copies
    if not cis.all():
        together = nats[~cis].sum(axis=0) + np.log(
            np.where((others > 0) & (terms != lead), 1, odds)
        )
        if (gain := together[best := first_best(together)] - together[at]) > _WORTHWHILE:
            return [Transfer(lead, terms.item(best), responses[~cis], gain, True)]
    if prior.curves is not None:  # the parts of a curve move only together
        single = np.bincount(prior.curves)[prior.curves[responses]] == 1
        responses, cis, own = responses[single], cis[single], own[single]
    alone = np.tile(others + odds, (responses.size, 1))
    alone[~cis, at] -= 1
    alone /= state.fits.h
    if prior.windows is not None:
        by_gene = np.outer(prior.cis_odds[responses], prior.by_kind[kind] * copies)
        alone = np.where(is_cis(state, terms, responses[:, None]), by_gene, alone)
    alone = own + np.log(alone)
    most = alone.max(axis=1)
    if (gains := most - alone[:, at]).max(initial=0.0) <= _WORTHWHILE:
        return []
    target = (alone >= most[:, None] - TIE).argmax(axis=1)
    return [
        Transfer(lead, terms.item(one), responses[mine], float(gains[mine].sum()))
        for one in np.unique(target[gains > _WORTHWHILE]).tolist()
        for mine in [(target == one) & (gains > _WORTHWHILE)]
    ]


def transfer(state: State, wanted: list[Transfer], on_step: OnStep) -> int:
    """Move those of the pairs that the model still has. Returns how many."""
    fits, transfers = state.fits, []
    term, had = fits.pairs()
    for one in wanted:
        own = had[slice(*term.searchsorted([one.source, one.source + 1]))]
        moving = ~is_cis(state, one.source, own) if one.whole else np.isin(own, one.responses)
        transfers += [one._replace(responses=own[moving])] if moving.any() else []
    if not transfers:
        return 0
    source, target, responses, *_ = zip(*transfers, strict=True)
    sizes, response = [one.size for one in responses], np.concatenate(responses)
    keys = np.repeat(target, sizes) * fits.h + response
    new = np.unique(keys, return_index=True)[1]
    new = new[~np.isin(keys[new], term * fits.h + had)]
    fits.toggle(np.repeat(source, sizes), response)
    fits.toggle(np.repeat(target, sizes)[new], response[new])
    for one in transfers:
        on_step(Step(one.target, "replace", one.responses, one.nats / LN2), None)
    return response.size


def join_codings(state: State, on_step: OnStep) -> int:
    """Two kinds of term on one locus and response give way to the term that spans both."""
    pool, loci, kind = state.fits.pool, Loci.of(state.fits), state.fits.pool.block.kind
    order = np.argsort(loci.response, kind="stable")
    term, response = loci.term[order], loci.response[order]
    coded = np.flatnonzero(pool.plain[term] != term)
    first, last = (np.searchsorted(response, response[coded], side) for side in ("left", "right"))
    a, b = np.repeat(coded, last - first), ranges(first, last - first)
    a, b = (side[kind[term[a]] != kind[term[b]]] for side in (a, b))
    if not a.size:
        return 0
    same = pool.linkage(pool.plain[term[a]], pool.plain[term[b]]) >= constants.SAME_LOCUS
    joined = set[int]()
    for *both, r in zip(*(x[same].tolist() for x in (term[a], term[b], response[a])), strict=True):
        if r not in joined:
            joined.add(r)
            widest = pool.widest(max(both, key=lambda one: pool.block.widths[pool.widest(one)]))
            # Beside either of them, the widest would enter without one of its columns.
            state.fits.toggle(np.array(both), np.array([r, r]))
            if state.fits.toggle(widest, np.array([r])).all():
                on_step(Step(widest, "replace", np.array([r]), 0.0), None)
    return len(joined)
