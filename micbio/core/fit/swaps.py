"""Hand a locus's responses to another term: a better proxy, or one that spans its codings."""

from __future__ import annotations

import numpy as np

from micbio.core import constants
from micbio.core.fit.description import Description
from micbio.core.fit.proxies import Loci, Proxies, proxy_bits_among
from micbio.core.fit.queue import WORTHWHILE
from micbio.core.numeric import Floats, Ints, distinct, first_best, ranges


def swap(model: Description, loci: Loci, bits: Proxies) -> bool:
    """Hand a term's responses to a proxy that saves more, or that is chosen already."""
    swapped, sizes, lead = False, model.sizes[loci.terms], loci.terms[bits.locus]
    costs = np.array([model.cost(term)[model.sizes[term]] for term in loci.terms.tolist()])
    merging = (model.sizes[bits.term] > 0) & (bits.term != lead)
    most = _advantage(model, bits, lead) - bits.of_leads(loci)[bits.locus]
    most += merging * costs[bits.locus]
    likely = []
    for locus in distinct(bits.locus[(most > WORTHWHILE) & (sizes[bits.locus] > 0)]).tolist():
        term, known = int(loci.terms[locus]), bits.of_locus(locus)
        if (best := _best_proxy(model, term, known))[1] > WORTHWHILE:
            likely.append((term, known.term, best[0]))
    if likely:
        model.fits.expect([one[2] for one in likely], [model.chosen[one[0]] for one in likely])
    for term, proxies, _ in likely:
        far = model.far(term, model.chosen[term])
        heir, saved = _best_proxy(model, term, proxy_bits_among(model.fits, term, far, proxies))
        if saved > WORTHWHILE:
            model.hand_over([term], heir, far, saved)
            swapped = True
    return swapped


def _advantage(model: Description, proxies: Proxies, lead: Ints | int) -> Floats:
    """The proxies' bits, less what another kind than the lead's costs more."""
    kind, own = model.kind[proxies.term], model.kind[lead]
    return proxies.value - (kind != own) * (
        model.kinds.bits(False)[kind] - model.kinds.bits(True)[own]
    )


def _best_proxy(model: Description, term: int, proxies: Proxies) -> tuple[int, float]:
    size, mine = model.sizes[term], proxies.term == term
    if not (size and mine.any()):
        return term, 0.0
    own, (bits,) = model.cost(term)[size], proxies.value[mine]
    saved = _advantage(model, proxies, term) - bits
    # To merge with a chosen term saves at most this one's cost.
    for at in np.flatnonzero((saved > -own) & (model.sizes[proxies.term] > 0) & ~mine).tolist():
        theirs, cost = model.sizes[proxies.term[at]], model.cost(int(proxies.term[at]))
        merged = cost[min(size + theirs, cost.size - 1)]
        saved[at] = proxies.value[at] - bits + own + cost[theirs] - merged
    best = first_best(saved)
    return int(proxies.term[best]), float(saved[best])


def join(model: Description, loci: Loci) -> bool:
    """Two kinds of term on one locus and response give way to the term that spans both."""
    pool, order, joined = model.fits.pool, np.argsort(loci.response, kind="stable"), False
    term, response = loci.term[order], loci.response[order]
    derived = np.flatnonzero(pool.plain[term] != term)
    first, last = (np.searchsorted(response, response[derived], side) for side in ("left", "right"))
    a, b = np.repeat(derived, last - first), ranges(first, last - first)
    a, b = (side[model.kind[term[a]] != model.kind[term[b]]] for side in (a, b))
    if not a.size:
        return False
    same = pool.linkage(pool.plain[term[a]], pool.plain[term[b]]) >= constants.SAME_LOCUS
    for *both, r in zip(*(x[same].tolist() for x in (term[a], term[b], response[a])), strict=True):
        if all(r in model.chosen.get(one, ()) for one in both):
            heir = pool.widest(max(both, key=lambda one: pool.block.widths[pool.widest(one)]))
            model.hand_over([one for one in both if one != heir], heir, np.array([r]), 0.0)
            joined = True
    return joined
