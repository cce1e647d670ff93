"""A covariance of the samples, and the mixed models that it gives: exact, or for many samples."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from micbio.core.lazy import lazy
from micbio.core.model import approximate
from micbio.core.model.heritability import Likelihood, likelihoods
from micbio.core.model.kinship import Kinship, Markers
from micbio.core.model.mixed import Mixed
from micbio.core.model.noise import Noise
from micbio.core.model.responses import Responses
from micbio.core.model.spectrum import Spectrum
from micbio.core.numeric import EXACT, Floats, Ints


class Fixed(Protocol):
    """Chosen effects, in the two forms that a heritability can be estimated beside."""

    def by_row(self) -> tuple[Floats, Ints, Ints]: ...

    def residuals(self, responses: Responses) -> Floats: ...


@dataclass(frozen=True, kw_only=True)
class Relatives(ABC):
    related: bool  # false if the covariance serves power alone
    required: bool  # by the user
    by_chromosome: bool

    @abstractmethod
    def likelihoods(
        self, responses: Responses, fixed: Fixed | None
    ) -> tuple[Likelihood, Likelihood]:
        """Of the heritabilities: in all, and of what the `fixed` effects leave."""

    @abstractmethod
    def whole(self, responses: Responses, heritability: Floats) -> Noise:
        """With the whole genome in K."""

    @abstractmethod
    def by_loco(self, whole: Noise) -> Noise: ...

    @property
    @abstractmethod
    def spectrum(self) -> Spectrum | None:
        """If K was made from features."""

    @abstractmethod
    def on_axes(self, rows: Floats) -> tuple[Floats, Floats]:
        """K's eigenvalues, and the rows' scores on its axes."""

    @property
    def deferred(self) -> bool:
        """Whether K serves power alone, is dear, and has not been needed so far."""
        return False

    def total(self, responses: Responses) -> Likelihood:
        return self.likelihoods(responses, None)[0]

    def predicted_share(self, responses: Responses) -> Floats:
        """Each response's R² from its BLUP on new samples, by generalised cross-validation.

        With H the matrix that takes y to its BLUP, that is 1 - |y - Hy|² / (1 - tr H / n)².
        """
        heritability = np.minimum(self.total(responses).estimate()[0], 0.99)[:, None]
        values, scores = self.on_axes(responses.rows)
        kept = heritability * values / (heritability * values + 1 - heritability)
        left = 1 - (scores**2 * kept * (2 - kept)).sum(axis=1)
        dimensions = responses.rows.shape[1] - len(responses.patterns.basis)
        share = 1 - left / np.maximum(1 - kept.sum(axis=1) / dimensions, EXACT) ** 2
        # A gap counts as the mean, which thins the signal by the share that is missing.
        return np.clip(share / responses.observed.mean(axis=1), 0.0, heritability[:, 0])


@dataclass(frozen=True)
class Exact(Relatives):
    kinship: Kinship
    markers: Markers | None = None  # those that it was made from
    least_eigenvalue: float = 0.25

    @lazy
    def left_out(self) -> Floats:
        assert self.markers is not None
        return self.kinship.chromosomes(self.markers, self.least_eigenvalue)

    @property
    def spectrum(self) -> Spectrum | None:
        return None if self.markers is None else Spectrum.of_kinship(self.kinship, self.markers)

    def likelihoods(
        self, responses: Responses, fixed: Fixed | None
    ) -> tuple[Likelihood, Likelihood]:
        none = np.empty(0, np.int64)
        pairs = (responses.rows[:0], none, none) if fixed is None else fixed.by_row()
        return likelihoods(self.kinship, responses, *pairs)

    def on_axes(self, rows: Floats) -> tuple[Floats, Floats]:
        return self.kinship.values, self.kinship.rotate(rows)

    def whole(self, responses: Responses, heritability: Floats) -> Noise:
        return Mixed.of(self.kinship, responses, heritability)

    def by_loco(self, whole: Noise) -> Noise:
        if self.markers is None or not self.by_chromosome:
            return whole
        assert isinstance(whole, Mixed)
        return whole.leaving_out(self.left_out, self.markers.loco)


@dataclass
class Deferred:
    """A spectrum, or the way to make it."""

    held: Spectrum | Callable[[], Spectrum]

    def get(self) -> Spectrum:
        if not isinstance(self.held, Spectrum):
            self.held = self.held()
        return self.held


@dataclass(frozen=True)
class Many(Relatives):
    source: Deferred
    loco: Ints  # of each feature
    linkage: float = 0.0  # the mean r² among markers that are spread along the map

    @property
    def low_rank(self) -> Spectrum:
        return self.source.get()

    @property
    def deferred(self) -> bool:
        return not (self.related or self.required or isinstance(self.source.held, Spectrum))

    @property
    def spectrum(self) -> Spectrum | None:
        return None if self.deferred else self.low_rank

    def on_axes(self, rows: Floats) -> tuple[Floats, Floats]:
        return self.low_rank.values, self.low_rank.scores(rows)

    def likelihoods(
        self, responses: Responses, fixed: Fixed | None
    ) -> tuple[Likelihood, Likelihood]:
        total = approximate.likelihood(self.low_rank, responses, responses.rows)
        if fixed is None:
            return total, total
        return total, approximate.likelihood(self.low_rank, responses, fixed.residuals(responses))

    def whole(self, responses: Responses, heritability: Floats) -> Noise:
        return approximate.Approximate.of(self.low_rank, responses, heritability)

    def by_loco(self, whole: Noise) -> Noise:
        assert isinstance(whole, approximate.Approximate)
        return whole.leaving_out(self.loco) if self.by_chromosome else whole
