"""A whole search: the loop, run again whenever it is given more terms or a better noise model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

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
from micbio.core.fit.loop import Fit, descend, with_exact_tests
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
    stages = _Stages(working, responses, plan)
    fit = stages.descend()
    while changes := stages.changes_after(fit):
        del fit  # its tables are as large as those of the next
        stages.make(changes)
        fit = stages.descend()
    model = _reported(working, stages.background, plan, with_exact_tests(fit), stages.moves)
    n_factors = fit.state.correlation.n_factors
    return Settled(model, model.fits.noise, stages.background.heritability, n_factors)


class _Changes(NamedTuple):
    """What the next descent is given."""

    features: Ints
    codings: Ints  # the markers that get theirs
    new_noise: bool


class _Stages:
    """What one descent hands on to the next."""

    def __init__(self, working: WorkingSet, responses: Responses | Noise, plan: Plan) -> None:
        self._working, self._plan = working, plan
        self._relatives = None if isinstance(responses, Noise) else plan.noise_options.relatives
        self.background = Background.first(responses, self._relatives)
        self.moves = list[Move]()
        self._noise = self.background.whole
        h = self._noise.responses.h
        self._prior = replace(
            Prior.of(working.census, plan.windows, h, plan.coefficient_bits),
            strata=plan.strata,
            curves=plan.curves,
            second_list=plan.second_list,
        )
        self._chosen: Chosen | None = None
        self._checked: Ints | None = None  # the pairs when the features outside were last tried
        # The model's size when it last had grown, gave the heritabilities, and was taken out.
        self._largest, self._learned_from, self._taken_out = -1, -1, 0

    def descend(self) -> Fit:
        """If the working set lacked a term that mattered, it starts again from the same point.

        So the path is that of a search which holds all terms. The mixed model for many samples is
        itself found by steps, and takes new terms with its next.
        """
        working, plan, made = self._working, self._plan, len(self.moves)
        while True:
            fits = _fits(working, self._noise, plan, self._chosen)
            record = partial(record_move, self.moves, fits.pool.block.feature, plan)
            n_factors = plan.noise_options.hidden_factors
            fit = descend(fits, working.linkage(fits), self._prior, n_factors, record)
            if not (self._noise.whitens and (lacking := self._lacking(fit)).size):
                break
            del fits, fit, self.moves[made:]
            working.admit(lacking)
        self._chosen, self._prior = Chosen.of(fits.pool, *fits.pairs()), fit.state.prior
        return fit

    def changes_after(self, fit: Fit) -> _Changes | None:
        size = int(fit.posterior.pairs.chosen.sum())
        grown = size > constants.GROWN * self._largest
        features = self._lacking(fit) if grown else np.empty(0, np.int64)
        if features.size and self._largest < 0:  # the first descent only prepared that check
            self._largest, grown = 0, False
        elif grown:
            self._largest = size
        codings = _codings(self._working, fit.state, grown)
        moved = abs(size - self._taken_out) > constants.SETTLED * size
        new_noise = moved and not self._noise.whitens
        # The terms come first, or a locus that they lack would pass for background.
        if not (features.size or codings.size):
            new_noise |= self._learn_background(fit)
            features = features if new_noise else self._lacking(fit)
        if new_noise or features.size or codings.size:
            return _Changes(features, codings, new_noise)
        return None

    def make(self, changes: _Changes) -> None:
        assert self._chosen is not None
        self._working.admit(changes.features)
        self._working.admit_codings(changes.codings)
        if changes.new_noise:
            self._noise = self.background.noise(self._chosen, self._noise)
            self._taken_out = self._chosen.term.size

    def _learn_background(self, fit: Fit) -> bool:
        """Beside the chosen pairs; and again whenever the clear ones have grown to many more.

        With its chromosome left out of K, a polygenic background comes apart in weak loci. Those
        take more noise with them than effect, and would leave too little that is heritable.
        Returns whether the noise model changes.
        """
        fits, pairs, before = fit.state.fits, fit.posterior.pairs, self.background
        clear = np.abs(pairs.score) > constants.CLEAR_SCORE
        known = pairs.take(pairs.chosen & (clear | (self._learned_from < 0)))
        if known.term.size <= constants.GROWN * self._learned_from:
            return False
        if _is_needless(self._relatives, self._working, fits):
            return False
        self._learned_from = known.term.size
        effects = Chosen.of(fits.pool, known.term, known.response)
        self.background = before.learned(self._relatives, effects)
        if self.background.by_chromosome.metric == before.by_chromosome.metric:
            return not self._noise.whitens
        self._noise, self._checked = self.background.whole, None
        return True

    def _lacking(self, fit: Fit) -> Ints:
        """The features outside that could enter; and the near misses, which can change a path."""
        (fits, _, correlation, prior, *_), working, before = fit.state, self._working, self._checked
        term, response = fits.pairs()
        self._checked = keys = np.sort(fits.pool.block.keys[term] * fits.h + response)
        if working.sample is None or (before is not None and np.array_equal(keys, before)):
            return keys[:0]
        cis = None if prior.windows is None else (prior.windows, -np.log2(prior.cis_odds))
        costs = Costs(Screen.of(correlation, prior), prior.names(), cis)
        verdict = check_outside(working, fits, costs)
        thorough = working.has_room and (fits.noise.whitens or before is None)
        return verdict.features if verdict.improves or thorough else keys[:0]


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


def _codings(working: WorkingSet, state: State, anywhere: bool) -> Ints:
    """The markers whose codings could be a chosen one's cause, or could enter `anywhere`."""
    pool, dosages, head = state.fits.pool, working.dosages, working.census.head
    if dosages is None:
        return np.empty(0, np.int64)
    terms = Loci.of(state.fits).terms
    coded = terms[pool.plain[terms] != terms].tolist()
    linked = [pool.block.feature[state.linkage.neighbours(one).terms] for one in coded]
    heads = np.flatnonzero((head == np.arange(head.size)) & dosages.eligible & ~working.coded)
    if anywhere and heads.size:
        linked.append(deviating(working.features, state, heads, dosages))
    return working.uncoded(np.concatenate([heads[:0], *linked]))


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
