"""A whole search: the loop, run again whenever it is given more terms or a better noise model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.design.dominance import Dosages
from micbio.core.design.genome import Windows
from micbio.core.design.stream import Features
from micbio.core.fit.background import Background, NoiseOptions, Settled
from micbio.core.fit.chosen import Chosen, Move
from micbio.core.fit.fits import Fits
from micbio.core.fit.grams import Reserve
from micbio.core.fit.loop import Fit, descend
from micbio.core.fit.model import Model
from micbio.core.fit.outside import Costs, check_outside, deviating
from micbio.core.fit.posterior import State
from micbio.core.fit.proxies import Loci
from micbio.core.fit.reported import by_curve, q_values, second_flanks
from micbio.core.fit.screen import Screen
from micbio.core.fit.working_set import WorkingSet
from micbio.core.model.noise import Noise
from micbio.core.model.prior import Prior, Strata
from micbio.core.model.relatives import Exact, Many, Relatives
from micbio.core.model.responses import Responses
from micbio.core.numeric import EXACT, LN2, Ints
from micbio.core.thesis.forward import Step

_MOST_REFITS = 5


@dataclass(frozen=True)
class Plan:
    noise_options: NoiseOptions = field(default_factory=NoiseOptions)
    coefficient_bits: float | None = None
    alpha: float | None = None  # without it, the model's own pairs are reported
    windows: Windows | None = None
    strata: Strata | None = None
    curves: Ints | None = None  # of each response, if several are reported as one
    second_list: int | None = None  # the first of those whose pairs have an FDR of their own
    dosages: Dosages | None = None
    reserve: Reserve = lambda _: None
    held: Chosen | None = None  # by an earlier stage
    barred: tuple[Ints, Ints] | None = None  # features, and the response that each may not enter
    on_move: Callable[[int | None], object] = lambda _: None  # is told how many may follow


def working_set(
    features: Features, responses: Responses | Noise, plan: Plan, whole: bool = False
) -> WorkingSet:
    """With `whole`, every row is held in full."""
    given = responses if isinstance(responses, Noise) else Noise(responses)
    rotated = given.axes is not None or isinstance(plan.noise_options.relatives, Exact)
    form = "whole" if whole else "dense" if rotated else "any"
    working = WorkingSet(features, given.responses, plan.dosages, plan.reserve, form)
    working.extra += [] if plan.held is None else [plan.held.fixed()]
    return working


def search(working: WorkingSet, responses: Responses | Noise, plan: Plan) -> Settled[Model]:
    """Responses that come with their noise model are searched under it as it is."""
    relatives = None if isinstance(responses, Noise) else plan.noise_options.relatives
    background, moves = Background.first(responses, relatives), list[Move]()
    h, noise = background.whole.responses.h, background.whole
    prior = Prior.of(working.census, plan.windows, h, plan.coefficient_bits)
    prior = replace(prior, strata=plan.strata, curves=plan.curves, second_list=plan.second_list)
    chosen: Chosen | None = None
    checked: Chosen | None = None
    refits = list[Chosen]()
    learned_from, unlearned = -1.0, True
    while True:
        fits = _fits(working, noise, plan, chosen)
        record = partial(record_move, moves, fits.pool.block.feature, plan)
        n_factors = plan.noise_options.hidden_factors
        fit = descend(fits, working.linkage(fits), prior, n_factors, record)
        chosen, prior = Chosen.of(fits.pool, *fits.pairs()), fit.state.prior
        # Codings come first, or a locus with no additive effect would pass for background.
        grown = chosen.term.size > constants.RELEARNED * learned_from
        more = plan.dosages is not None and working.admit_codings(
            _codings(working, fit.state, grown)
        )
        if grown:
            learned_from = chosen.term.size
            unlearned = True
        renewed = False
        if unlearned and not more and not _is_needless(relatives, working, fits):
            unlearned, before = False, background
            background = before.learned(relatives, chosen)
            more = renewed = background.by_chromosome.metric != before.by_chromosome.metric
            if renewed:
                noise, refits = background.noise(chosen), []
        if not (noise.whitens or renewed) and _has_changed(chosen, refits, h):
            noise, more = background.noise(chosen, noise), True
            refits.append(chosen)
        if not more and working.sample is not None and _has_grown(chosen, checked, h):
            checked, more = chosen, working.admit(_outside(working, fit))
        if not more:
            break
        del fits, fit  # their tables are as large as those of the next
    model = _reported(working, background, plan, fit, moves)
    return Settled(
        model, model.fits.noise, background.heritability, fit.state.correlation.n_factors
    )


def record_move(moves: list[Move], feature: Ints, plan: Plan, step: Step, left: int | None) -> None:
    moves.append(Move(int(feature[step.term]), step.action, step.responses.size, step.bits))
    plan.on_move(left)


def _fits(working: WorkingSet, noise: Noise, plan: Plan, chosen: Chosen | None) -> Fits:
    fits = working.fits(noise, True)
    block = fits.pool.block
    if plan.barred is not None:
        fits.bar(*plan.barred)
    terms, responses = np.empty((2, 0), np.int64)
    if plan.held is not None:
        terms = np.flatnonzero(block.kind == Kind.HELD)[plan.held.places(noise)]
        responses = plan.held.response.astype(np.int64)
    if chosen is not None:
        own = chosen.held.block.kind[chosen.term] != Kind.HELD
        terms = np.append(terms, block.find(chosen.held.block.keys[chosen.term[own]]))
        responses = np.append(responses, chosen.response[own])
    fits.toggle(terms, responses)
    return fits


def _is_needless(relatives: Relatives | None, working: WorkingSet, fits: Fits) -> bool:
    """Whether a kinship that has not been made yet could not remove enough variance to be used.

    A polygenic share h² raises the markers' mean chi-square by n h² times their mean r². Both
    bounds on that are low, so this errs towards making it.
    """
    if not (isinstance(relatives, Many) and relatives.deferred):
        return False
    block, (cross, norm, *_) = fits.pool.block, fits.locos[0].tables
    even = block.kind < Kind.HELD
    if working.sample is not None:
        even &= np.isin(block.feature, working.sample)
    rows = block.rows_of(np.flatnonzero(even))
    squares = (cross[:, rows] ** 2).sum(axis=1) / np.maximum(norm[:, rows].sum(axis=1), EXACT)
    excess = np.maximum(squares * fits.dof / np.maximum(fits.rss, EXACT) - 1, 0.0)
    linkage = max(relatives.linkage, 1 / working.census.effective_tests.sum())
    return bool(excess.sum() / (linkage * fits.n.sum()) < constants.POLYGENIC_GAIN)


def _has_grown(chosen: Chosen, checked: Chosen | None, h: int) -> bool:
    """Since the features outside were checked. Among hundreds of pairs, some always come and go."""
    if checked is None:
        return True
    if chosen.term.size >= constants.MANY_PAIRS:
        return chosen.term.size > (1 + 4 * constants.SETTLED) * checked.term.size
    return not np.array_equal(chosen.keys(h), checked.keys(h))


def _has_changed(chosen: Chosen, refits: list[Chosen], h: int) -> bool:
    """Since the approximate mixed model last took the effects out."""
    if not 0 < len(refits) < _MOST_REFITS:
        return not refits and chosen.term.size > 0
    changes = np.setxor1d(chosen.keys(h), refits[-1].keys(h)).size
    return changes > 4 * constants.SETTLED * chosen.term.size


def _outside(working: WorkingSet, fit: Fit) -> Ints:
    """The features that the working set should hold."""
    assert working.sample is not None
    (fits, _, correlation, prior, *_), loci = fit.state, Loci.of(fit.state.fits)
    name = prior.naming_bits - np.log2(np.maximum(prior.by_kind, 1e-300))
    cis = None
    if prior.windows is not None:
        cis = prior.windows, -np.log2(prior.cis_odds)
    costs = Costs(Screen.of(correlation, prior), name, cis)
    room = max(working.room, 16 * loci.terms.size)
    verdict = check_outside(working.features, fits, loci, costs, room)
    return np.append(verdict.features, working.sample)


def _codings(working: WorkingSet, state: State, anywhere: bool) -> Ints:
    """The markers whose codings could be a chosen one's cause, or could enter `anywhere`."""
    pool, dosages, head = state.fits.pool, working.dosages, working.census.head
    assert dosages is not None
    terms = Loci.of(state.fits).terms
    coded = terms[pool.plain[terms] != terms].tolist()
    linked = [pool.block.feature[state.linkage.neighbours(one).terms] for one in coded]
    heads = np.flatnonzero((head == np.arange(head.size)) & dosages.eligible & ~working.coded)
    if anywhere and heads.size:
        linked.append(deviating(working.features, state, heads, dosages))
    return np.concatenate([heads[:0], *linked])


def _reported(
    working: WorkingSet, background: Background, plan: Plan, fit: Fit, moves: list[Move]
) -> Model:
    """Refit each response on its reported pairs, so that nothing unlisted is conditioned on."""
    state, posterior = fit.state, fit.posterior
    fits, pairs, left_out = state.fits, posterior.pairs, second_flanks(state, posterior)
    index: Ints = np.arange(left_out.size)
    if plan.curves is not None:
        posterior, pairs, left_out, index = by_curve(posterior, plan.curves, left_out)
    q = q_values(state, pairs, left_out, plan.second_list or fits.h)
    wanted = pairs.selected & ~left_out if plan.alpha is None else q <= plan.alpha
    pairs, q, wanted = posterior.pairs, q[index], wanted[index]
    for changing in (pairs.chosen & ~wanted, wanted & ~pairs.chosen):
        fits.toggle(pairs.term[changing], pairs.response[changing])
    if fits.noise.effects is not None:
        chosen = Chosen.of(fits.pool, *fits.pairs())
        noise = background.noise(chosen, fits.noise)
        state = state._replace(fits=_fits(working, noise, plan, chosen))
    loci = Loci.of(state.fits)
    bits = posterior.loci.saved[posterior.loci.term.searchsorted(loci.terms)] / LN2
    length = fit.description_length - background.bits_saved()
    return Model(state, posterior, moves, bits, working.sample, length, fit.converged, q)
