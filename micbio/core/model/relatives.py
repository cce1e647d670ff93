"""A covariance of the samples, and the mixed models that it gives: exact, or for many samples."""

from __future__ import annotations

from abc import ABC, abstractmethod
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
from micbio.core.numeric import Floats, Ints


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

    def total(self, responses: Responses) -> Likelihood:
        return self.likelihoods(responses, None)[0]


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

    def whole(self, responses: Responses, heritability: Floats) -> Noise:
        return Mixed.of(self.kinship, responses, heritability)

    def by_loco(self, whole: Noise) -> Noise:
        if self.markers is None or not self.by_chromosome:
            return whole
        assert isinstance(whole, Mixed)
        return whole.leaving_out(self.left_out, self.markers.loco)


@dataclass(frozen=True)
class Many(Relatives):
    low_rank: Spectrum
    loco: Ints  # of each feature

    @property
    def spectrum(self) -> Spectrum:
        return self.low_rank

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
