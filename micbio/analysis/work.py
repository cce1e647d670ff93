"""One analysis under way: features streamed to workers, and the core's failures put in words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from micbio.analysis import dominance, memory, relatedness, traits
from micbio.analysis.background import Background
from micbio.core.design.blocks import Kind
from micbio.core.design.census import NoFeaturesError
from micbio.core.design.dominance import Dosages
from micbio.core.design.genome import Windows
from micbio.core.design.rounded import Rounded
from micbio.core.design.stream import Features, InfiniteFeatureError, block_width
from micbio.core.fit.background import NoiseOptions, Settled, given_other_responses
from micbio.core.fit.chosen import Chosen
from micbio.core.fit.model import Model
from micbio.core.fit.search import Plan, search, working_set
from micbio.core.fit.working_set import bytes_per_row
from micbio.core.infer.predict.polygenic import is_faint
from micbio.core.model.kinship import markers_of
from micbio.core.model.noise import Noise
from micbio.core.model.responses import Responses
from micbio.core.model.spectrum import Spectrum
from micbio.core.numeric import Ints
from micbio.core.thesis import search as thesis
from micbio.core.thesis.codes import Adaptive, Code, Published
from micbio.core.thesis.covariance import SingularCovarianceError
from micbio.core.threads import blas_threads, team
from micbio.errors import InputError, a_few, counted, warn
from micbio.problem.build import Problem
from micbio.problem.features import infinite_value
from micbio.runtime import interrupts, limits
from micbio.runtime.progress import progress_bar
from micbio.runtime.runners import Threads, runner_for, thread_count

_RANK, _FAINT_RANK, _DENSE_RIDGE_VALUES = 1000, 500, 2**25
_SMALL_JOB = 2**25
"""With fewer multiplications in its largest product, a job is quicker on one thread."""
_SATURATED = 0.5
"""The share of a response's degrees of freedom at which its model is fitting noise."""


@dataclass(frozen=True)
class Analysis:
    problem: Problem
    options: Mapping[str, Any]
    modelled: bool  # whether "auto" acts
    features: Features
    noise_options: NoiseOptions
    verdict: relatedness.Verdict
    dosages: Dosages | None
    why_dosages: str
    windows: Windows | None
    background: Background = field(default_factory=Background)
    held: Chosen | None = None  # by an earlier stage
    barred: tuple[Ints, Ints] | None = None  # the features that are a response, and that response

    def search(
        self, code: Code, responses: Responses | Noise, alpha: float | None = None
    ) -> Settled[Model]:
        """With `alpha`, the adaptive code reports the pairs up to that false-discovery rate."""
        with progress_bar(self.options["progress"], "Searching", "step") as advance:
            plan = Plan(self.noise_options, reserve=self._reserve, on_move=advance)
            if not isinstance(code, Adaptive):
                return self._search_as_published(code, responses, plan)
            plan = replace(
                plan,
                coefficient_bits=code.coefficient_bits,
                alpha=alpha,
                windows=self.windows,
                curves=self.problem.curves and self.problem.curves.owner,
                dosages=self.dosages,
                held=self.held,
                barred=self.barred,
            )
            if (contrasts := self.problem.contrasts) is not None:
                plan = replace(plan, curves=contrasts.groups, second_list=self.problem.n_traits)
            return search(working_set(self.features, responses, plan), responses, plan)

    def _search_as_published(
        self, code: Published, responses: Responses | Noise, plan: Plan
    ) -> Settled[Model]:
        covariance = self.options.get("covariance", "diagonal")
        covariance = "diagonal" if covariance == 1 else covariance
        method = thesis.Method(code, covariance, self.options.get("prefilter"))
        if covariance != "diagonal":
            self._check_covariance()
        working = working_set(self.features, responses, plan, whole=covariance != "diagonal")
        given, n_factors = self.given_other_responses(responses)
        noise, heritability = given if isinstance(given, Noise) else Noise(given), None
        if plan.noise_options.relatives is not None and noise is not given:
            # The noise is learned under the adaptive code, which does not overfit.
            learned = search(working, given, plan)
            noise, heritability = learned.noise, learned.heritability
            del learned
        return Settled(thesis.search(working, noise, method, plan), noise, heritability, n_factors)

    def given_other_responses(self, responses: Responses | Noise) -> tuple[Responses | Noise, int]:
        """For the methods that take the responses as independent, if they are given factors."""
        if isinstance(responses, Noise) or self.noise_options.hidden_factors == 0:
            return responses, 0
        chosen = self.search(Adaptive(), responses).found.chosen
        return given_other_responses(responses, chosen, self.noise_options.hidden_factors)

    def ridge(self, model: Model) -> Spectrum | None:
        """The features of the polygenic part, which the adaptive code and a mixed model have."""
        features, relatives, mixed = (
            self.features,
            self.noise_options.relatives,
            model.fits.noise.metric is not None,
        )
        if model.posterior is None and not mixed:
            return None
        barred, block = self.barred[0] if self.barred else np.empty(0, np.int64), model.pool.block
        own = features.genome.marker[features.active].all() or (
            self.background.shares is not None and not barred.size
        )
        if (
            relatives is not None
            and (own or (mixed and self.held is None and not barred.size))
            and relatives.spectrum is not None
        ):
            return relatives.spectrum
        terms = (
            np.flatnonzero(block.kind < Kind.HELD)
            if model.sample is None
            else np.unique(block.term_of(model.sample))
        )
        terms = terms[~np.isin(block.feature[terms], barred)]
        if not terms.size:
            return None
        # The cost goes as the cube of the sample, so a faint background gets a smaller one.
        rank, count = (
            _FAINT_RANK if not mixed and is_faint(model.fits) else _RANK,
            block.widths[terms].sum(),
        )
        terms = terms[:: math.ceil(count / rank) if min(count, features.n) > rank else 1]
        dimensions = features.n - len(features.basis)
        if features.n * terms.size <= _DENSE_RIDGE_VALUES:
            return Spectrum.of_markers(
                markers_of(model.pool.subset(terms).dense(), features.genome, dimensions)
            )
        sample, rows = Rounded.load(features, np.sort(block.feature[terms]))
        return Spectrum.of_rounded(sample, sample.copies * (dimensions / sample.copies.sum()), rows)

    def alone(self) -> Analysis:
        """For one of many jobs that run side by side, here or on a cluster."""
        features, grouping = copy(self.features), self.problem.grouping
        features.runner = Threads(1, False)
        # What refers to open files stays behind.
        columns, named = (replace(one, sample_data={}, without_header=None) for one in grouping[:2])
        problem = replace(self.problem, grouping=grouping._replace(columns=columns, features=named))
        options = {
            name: None if name in ("client", "groups") else value
            for name, value in self.options.items()
        }
        return replace(
            self,
            problem=problem,
            features=features,
            options=options | {"progress": False, "engine": "builtin"},
        )

    def warn_if_saturated(self, model: Model) -> None:
        n = self.problem.responses.n
        sizes = np.bincount(model.loci.response, minlength=n.size)
        if model.posterior is None and (full := np.flatnonzero(sizes > _SATURATED * n)).size:
            warn(
                f"The search ran to saturation for {counted(full.size, 'response')} "
                f"({a_few(self.problem.response_names[full])}): it took up to "
                f"{sizes[full].max()} features for {n[full].max()} samples, and is fitting noise. "
                "Use the adaptive code, or raise coefficient_bits."
            )

    def _check_covariance(self) -> None:
        (n, width), h = self.problem.grouping.columns.shape, self.problem.responses.h
        if h > limits.MAX_COVARIANCE_RESPONSES:
            raise InputError(
                "A covariance other than 'diagonal' is limited to "
                f"{limits.MAX_COVARIANCE_RESPONSES} responses, and there are {h:,}. Group them "
                "first with micbio.pp.cluster_responses."
            )
        self._reserve(width * bytes_per_row(n, h))  # all features are held

    def _reserve(self, held: float) -> None:
        """The search calls this before each of its tables grows."""
        (n, width), h = self.problem.features.shape, self.problem.responses.h
        limits.check_memory(
            held + 48.0 * n * h,
            f"A search among {width:,} features for {h:,} responses",
            "Run the responses in batches, or use the scan 'bh-matrix', which holds one block at "
            "a time.",
        )


def _segments(problem: Problem, method: str | None) -> Ints | None:
    """Identical neighbours are tested as one, so they must not lie far apart in a cis window."""
    windows = problem.places.windows
    if windows is None:
        return None
    if method == "cis":
        edges = np.sort(np.append(windows.low, np.nextafter(windows.high, np.inf)))
        return np.searchsorted(edges, windows.place, side="right")
    return (np.nan_to_num(windows.place) // max(problem.places.window or 1.0, 1.0)).astype(np.int64)


@contextmanager
def analysis(problem: Problem, options: Mapping[str, Any], modelled: bool) -> Iterator[Analysis]:
    table, threads = problem.grouping.columns, thread_count(options["n_jobs"])
    size = math.prod(table.shape) * max(problem.n, problem.responses.h)
    threads = 1 if size < _SMALL_JOB and options["n_jobs"] is None else threads
    client, progress = options["client"], options["progress"]
    features = Features(
        table.source,
        problem.responses.patterns.basis,
        runner_for(threads, client, progress),
        options["block_size"] or block_width(problem.n, problem.responses.h),
        problem.places.genome,
        _segments(problem, options.get("method")) if modelled else None,
        problem.grouping.bounds,
    )
    factors = options["hidden_factors"]
    factors = (None if modelled else 0) if factors in ("auto", None) else int(factors)
    try:
        with blas_threads(threads), team(threads), interrupts.insistent():
            if options.get("method", "calibrated") == "calibrated":
                memory.check(problem, features, options, threads)
            relatives, verdict = relatedness.decide(problem, features, options, modelled)
            if modelled:
                problem = traits.as_searched(problem, features, relatives, options)
            noise, coded = (
                NoiseOptions(relatives, factors),
                dominance.decide(problem, features, options, modelled),
            )
            yield Analysis(
                problem, options, modelled, features, noise, verdict, *coded, problem.places.windows
            )
    except InfiniteFeatureError as error:
        raise infinite_value(table, features.columns(np.array([error.feature]))) from None
    except NoFeaturesError:
        raise InputError(
            f"No feature in {table.label} can be used: each ({a_few(table.column_names)}) is "
            "constant, empty or explained by the covariates."
        ) from None
    except SingularCovarianceError:
        raise InputError(
            "The responses' covariance is singular: some repeat others, or they outnumber the "
            "samples. Use covariance 'ledoit-wolf', 'schafer-strimmer' or a shrinkage weight "
            "such as 0.5."
        ) from None
