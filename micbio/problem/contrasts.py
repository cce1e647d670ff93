"""The differences between a trial's environments, as responses beside the means."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from micbio.core import trials
from micbio.core.model.responses import prepare_responses
from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, a_few, warn
from micbio.problem.responses import MIN_SAMPLES
from micbio.problem.trials import Environments


class Contrasts(NamedTuple):
    scores: Floats  # traits by contrasts by samples
    used: Ints  # among all the traits' contrasts in a row
    loadings: Floats  # of the used: what a unit adds to the trait's mean, by environments

    @property
    def owner(self) -> Ints:
        return self.used // self.scores.shape[1]

    @property
    def values(self) -> Floats:
        return self.scores.reshape(-1, self.scores.shape[2])[self.used]

    @property
    def groups(self) -> Ints:
        """By response: each trait's mean is a group, and its contrasts together are another."""
        h = len(self.scores)
        return np.append(np.arange(h), h + np.unique(self.owner, return_inverse=True)[1])

    def names(self, traits: pd.Index) -> pd.Index:
        numbers = self.used % self.scores.shape[1] + 1
        each = zip(traits[self.owner], numbers, strict=True)
        return pd.Index([f"{name}, contrast {number}" for name, number in each], dtype=object)


def contrasts_of(environments: Environments, basis: Floats) -> Contrasts:
    sizes = (~np.isnan(environments.cells)).any(axis=0).sum(axis=1)
    if (small := sizes < 2 * MIN_SAMPLES).any():
        names = a_few(np.array(environments.levels)[small])
        warn(f"The environments {names} have very few samples, and say little.")
    scores, loadings = trials.contrasts(environments.cells)
    given = prepare_responses(scores.reshape(-1, scores.shape[2]), basis)
    used = np.flatnonzero((given.n >= MIN_SAMPLES) & (given.scale > 0))
    if not used.size:
        raise InputError(
            f"Too few samples are in more than one {environments.name!r} to compare their effects."
        )
    # The mean is weighted, so it holds a part of each contrast already.
    loadings = loadings - loadings @ environments.shares[:, :, None]
    return Contrasts(scores, used, loadings.reshape(-1, loadings.shape[2])[used])
