"""One analysis under way: features streamed to workers, and the core's failures put in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from micbio import options as declared
from micbio.analysis import dominance, relatedness
from micbio.core.covariance.heritability import Likelihood
from micbio.core.covariance.noise import Noise
from micbio.core.covariance.responses import Responses
from micbio.core.numeric import Ints
from micbio.core.pairs import Pairs
from micbio.core.predict.polygenic import Spectrum, is_faint
from micbio.core.priors.costs import Adaptive, Code
from micbio.core.solver import search as selection
from micbio.core.solver import working_set
from micbio.core.solver.alternation import NoiseOptions, Settled
from micbio.core.solver.model import Model
from micbio.core.solver.search import Plan
from micbio.core.terms.blocks import Kind
from micbio.core.terms.census import NoFeaturesError
from micbio.core.terms.dominance import Dosages
from micbio.core.terms.genome import Windows
from micbio.core.terms.stream import Features, InfiniteFeatureError, block_width
from micbio.core.thesis.covariance import SingularCovarianceError
from micbio.core.threads import team
from micbio.errors import InputError, a_few, counted, warn
from micbio.problem.build import Problem
from micbio.problem.features import infinite_value
from micbio.runtime import interrupts, limits
from micbio.runtime.progress import progress_bar
from micbio.runtime.runners import Cluster, Threads, blas_threads, thread_count

_SATURATED = 0.5
"""The share of a response's degrees of freedom at which its model is fitting noise."""


@dataclass(frozen=True)
class Run:
    """What every result records, whatever the method."""

    problem: Problem
    features: Features
    noise: Noise
    heritability: Likelihood | None
    dosages: Dosages | None
    why_dosages: str
    settings: dict[str, Any]
    choices: dict[str, str]  # what each "auto" chose, and why
    chance: list[tuple[int, int]]  # the pairs and features that each shuffle gave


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

    @property
    def windows(self) -> Windows | None:
        return self.problem.places.windows

    def search(self, code: Code, responses: Responses | Noise) -> Settled[Model]:
        covariance = self.options.get("covariance", "diagonal")
        plan = Plan(
            code,
            "diagonal" if covariance == 1 else covariance,
            self.options.get("prefilter"),
            self.noise_options,
            self.windows if isinstance(code, Adaptive) else None,
            self.dosages,
            self._reserve,
        )
        self._check_size(plan)
        with progress_bar(self.options["progress"], "Searching", "step") as advance:
            return selection.search(self.features, responses, replace(plan, on_move=advance))

    def ridge(self, settled: Settled[Model]) -> Spectrum | None:
        """The features of the polygenic part, which the adaptive code and a mixed model have."""
        model, relatives, genome = settled.found, self.noise_options.relatives, self.features.genome
        if model.learned is None and settled.noise.metric is None:
            return None
        mixed = settled.noise.metric is not None
        if (
            relatives is not None
            and relatives.markers is not None
            and (mixed or genome.marker.all())
        ):
            return Spectrum.of_kinship(relatives.kinship, relatives.markers)
        block = model.pool.block
        terms = np.flatnonzero(block.kind < Kind.HELD)
        if model.sample is not None:
            terms = np.unique(block.term_of(model.sample))
        faint, dimensions = (
            not mixed and is_faint(model.fits),
            self.problem.n - len(self.features.basis),
        )
        return Spectrum.of_features(model.pool, terms, genome, dimensions, faint)

    def shuffles(
        self, noise: Noise, method: Callable[[Responses | Noise], Pairs]
    ) -> list[tuple[int, int]]:
        """The numbers of pairs and features that `method` reports on each shuffle."""
        found, count = [], self.options["permutations"]
        if count:
            if noise.metric is None or not (self.verdict.related or self.verdict.asked == "matrix"):
                noise = Noise(self.problem.responses)  # exchangeable, so all is learned again
            rng, strata = np.random.default_rng(self.options["random_state"]), self.problem.strata()
            with progress_bar(self.options["progress"], "Shuffling", "shuffle", count) as advance:
                for _ in range(count):
                    columns = method(noise.shuffled(_order(rng, strata))).column
                    found.append((columns.size, np.unique(columns).size))
                    advance()
        return found

    def warn_if_saturated(self, model: Model) -> None:
        n = self.problem.responses.n
        sizes = np.bincount(model.loci.response, minlength=n.size)
        if model.learned is None and (full := np.flatnonzero(sizes > _SATURATED * n)).size:
            warn(
                f"The search ran to saturation for {counted(full.size, 'response')} "
                f"({a_few(self.problem.response_names[full])}): it took up to "
                f"{sizes[full].max()} features for {n[full].max()} samples, and is fitting noise. "
                "Use the adaptive code, or raise coefficient_bits."
            )

    def record(
        self,
        command: str,
        settled: Settled[Any],
        chance: list[tuple[int, int]],
        used: dict[str, Any],
    ) -> Run:
        if not self.features.m:
            raise NoFeaturesError
        noise, places, options = settled.noise, self.problem.places, self.options
        heritability, relatives = settled.heritability, self.noise_options.relatives
        if heritability is None and relatives is not None:
            heritability = relatives.total(self.problem.responses)
        used = used | {
            "kinship": self.verdict.asked,
            "cis_window": places.window or options["cis_window"],
        }
        choices = {
            "kinship": self.verdict.explain(noise),
            "hidden_factors": _factors_in_words(self.noise_options.hidden_factors, noise),
            "cis_window": places.why if options["cis_window"] == "auto" else "",
        }
        settings = declared.recorded(command, {**options, **used})
        choices = {name: text for name, text in choices.items() if text}
        return Run(
            self.problem,
            self.features,
            noise,
            heritability,
            self.dosages,
            self.why_dosages,
            settings,
            choices,
            chance,
        )

    def _check_size(self, plan: Plan) -> None:
        (n, width), h = self.problem.grouping.columns.shape, self.problem.responses.h
        if plan.covariance != "diagonal" and h > limits.MAX_COVARIANCE_RESPONSES:
            raise InputError(
                "A covariance other than 'diagonal' is limited to "
                f"{limits.MAX_COVARIANCE_RESPONSES} responses, and there are {h:,}. Group them "
                "first with micbio.pp.cluster_responses."
            )
        whole = plan.covariance != "diagonal" or working_set.fits_in_memory(self.features, h)
        held = width if whole else min(width, 2 * working_set.first_room(n, h))
        self._reserve(held * working_set.bytes_per_row(n, h))

    def _reserve(self, held: float) -> None:
        """The search calls this before each of its tables grows."""
        (n, width), h = self.problem.features.shape, self.problem.responses.h
        limits.check_memory(
            held + 48.0 * n * h,
            f"A search among {width:,} features for {h:,} responses",
            "Run the responses in batches, or use the scan 'bh-matrix', which holds one block at "
            "a time.",
        )


def _order(rng: np.random.Generator, strata: Ints) -> Ints:
    """A random order of the samples in which each stays within its stratum."""
    drawn = rng.permutation(strata.size)
    order = np.empty_like(drawn)
    order[np.argsort(strata, kind="stable")] = drawn[np.argsort(strata[drawn], kind="stable")]
    return order


def _factors_in_words(asked: int | None, noise: Noise) -> str:
    count = noise.n_factors
    if asked == 0 or (asked is None and noise.responses.h == 1):
        return ""
    if noise.declined:
        return (
            f"Left {counted(noise.declined, 'hidden factor')} in: they hold many small genetic "
            "effects, and less is found without them."
        )
    if asked is None and not count:
        return "No hidden factors: the responses' noise is not correlated beyond chance."
    if asked is None:
        reason = "as many as stand out from independent noise"
    else:
        reason = (
            "as asked"
            if count == asked
            else f"which is all that the data hold of the {asked} asked for"
        )
    return f"Took {counted(count, 'hidden factor')} out of the tests, {reason}."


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
    client, progress = options["client"], options["progress"]
    features = Features(
        table.source,
        problem.responses.patterns.basis,
        Threads(threads, progress) if client is None else Cluster(client, progress),
        options["block_size"] or block_width(problem.n, problem.responses.h),
        problem.places.genome,
        _segments(problem, options.get("method")) if modelled else None,
        problem.grouping.bounds,
    )
    factors = options["hidden_factors"]
    factors = (None if modelled else 0) if factors in ("auto", None) else int(factors)
    try:
        with blas_threads(threads), team(threads), interrupts.insistent():
            relatives, verdict = relatedness.decide(problem, features, options, modelled)
            noise, coded = (
                NoiseOptions(relatives, factors),
                dominance.decide(problem, features, options, modelled),
            )
            yield Analysis(problem, options, modelled, features, noise, verdict, *coded)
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
