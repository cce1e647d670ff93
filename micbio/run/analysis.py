"""One analysis under way: features streamed to workers, and the core's failures put in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from micbio.core.data.responses import Responses
from micbio.core.data.stream import Features, InfiniteFeatureError, block_width
from micbio.core.pairs import Pairs
from micbio.core.search import selection
from micbio.core.search.covariance import SingularCovarianceError
from micbio.core.search.selection import Model, NoFeaturesError, Plan
from micbio.errors import InputError, a_few
from micbio.problem.build import Problem
from micbio.problem.features import infinite_value
from micbio.run import interrupts, limits
from micbio.run.progress import progress_bar
from micbio.run.runners import Cluster, Threads, blas_threads, thread_count


@dataclass(frozen=True)
class Analysis:
    problem: Problem
    features: Features
    progress: bool

    def search(self, plan: Plan, responses: Responses) -> Model:
        self._check_size(plan)
        with progress_bar(self.progress, "Searching", "step") as advance:
            return selection.search(self.features, responses, plan, lambda _: advance())

    def shuffles(
        self, method: Callable[[Responses], Pairs], count: int, random_state: Any
    ) -> list[tuple[int, int]]:
        """The numbers of pairs and features that `method` reports on each of `count` shuffles."""
        found = []
        if count:
            rng = np.random.default_rng(random_state)
            with progress_bar(self.progress, "Shuffling", "shuffle", count) as advance:
                for _ in range(count):
                    columns = method(self.problem.responses.shuffled(rng)).column
                    found.append((columns.size, np.unique(columns).size))
                    advance()
        return found

    def _check_size(self, plan: Plan) -> None:
        (n, width), h = self.problem.features.shape, self.problem.responses.h
        if plan.covariance != "diagonal" and h > limits.MAX_COVARIANCE_RESPONSES:
            raise InputError(
                "A covariance other than 'diagonal' is limited to "
                f"{limits.MAX_COVARIANCE_RESPONSES} responses, and there are {h:,}. Group them "
                "first with micbio.pp.cluster_responses."
            )
        whole = plan.covariance != "diagonal" or selection.fits_in_memory(self.features, h)
        held = width if whole else min(width, 2 * selection.working_set_room(n, h))
        limits.check_memory(
            held * selection.bytes_per_feature(n, h) + 48.0 * n * h,
            f"A search among {width:,} features for {h:,} responses",
            "Run the responses in batches, or use the scan 'bh-matrix', which holds one block at "
            "a time.",
        )


@contextmanager
def analysis(
    problem: Problem, n_jobs: int | None, progress: bool, client: Any, block_size: int | None
) -> Iterator[Analysis]:
    table, threads = problem.features, thread_count(n_jobs)
    runner = Threads(threads, progress) if client is None else Cluster(client, progress)
    width = block_size or block_width(problem.n, problem.responses.h)
    features = Features(table.source, problem.responses.patterns.basis, runner, width)
    try:
        with blas_threads(threads), interrupts.insistent():
            yield Analysis(problem, features, progress)
        if not features.m:
            raise NoFeaturesError
    except InfiniteFeatureError as error:
        raise infinite_value(table, error.column) from None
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
