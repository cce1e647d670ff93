"""The noise model as the searches and scans see it, and its simplest case: independent samples.

The genome is split into leave-one-chromosome-out groups, each called a *loco* in the code. A model
gives each response, in each of them, a linear map T that takes out the
covariates and the missing samples and leaves white noise. Least squares on T x and T y is then
generalised least squares on x and y, so bits are counted as if the samples were unrelated.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from micbio.core.design.blocks import Block
from micbio.core.design.chain import Chained
from micbio.core.lazy import lazy
from micbio.core.model.norms import norm_floors, observed_norms, observed_overlaps, some_norms
from micbio.core.model.responses import Responses, prepare_responses, restricted
from micbio.core.numeric import Floats, Ints

ExactNorms = Callable[[Ints, Ints], Floats]
"""From rows and kinds of response to those pairs' norms."""


class Targets(NamedTuple):
    """The responses as one loco of the genome sees them."""

    rows: Floats
    scale: Floats  # what a unit of each row is in the input's units
    n: Ints
    kind: Ints  # responses of one kind share their T, and a column of `Noise.norms`


class Effects(NamedTuple):
    """Fitted effects: rotated, in each response's input units.

    A loco is tested on what the other locos' terms leave when they are fitted *without* its own.
    Its markers then have had no part in their target, so its tests are valid however many terms
    the others have. A joint fit would flatter its chosen terms, and slight the rest.
    """

    total: Floats  # by response, with all terms
    loco: Ints
    response: Ints
    vectors: Floats  # what that response's fit loses without that loco's terms
    n_coefficients: Ints

    def take(self, responses: Ints) -> Effects:
        place = np.full(len(self.total), -1)
        place[responses] = np.arange(responses.size)
        own = place[self.response] >= 0
        by_unit = self.loco[own], place[self.response[own]], self.vectors[own]
        return Effects(self.total[responses], *by_unit, self.n_coefficients[own])


@dataclass(frozen=True)
class Noise:
    """Independent noise: one loco, and T is the projection off the covariates."""

    responses: Responses
    effects: Effects | None = field(default=None, kw_only=True)
    whitens: ClassVar[bool] = True
    """False if relatedness is taken out of the responses alone, and not out of the features."""

    @property
    def n_locos(self) -> int:
        return 1

    @property
    def metric(self) -> object:
        """Equal for models with the same T."""
        return None

    @property
    def axes(self) -> Floats | None:
        """What `rotate` multiplies by."""
        return None

    @property
    def kind(self) -> Ints:
        """Responses of one kind share their T."""
        return self.responses.pattern

    @property
    def n_kinds(self) -> int:
        return len(self.responses.patterns.inverse)

    def take(self, responses: Ints) -> Noise:
        """For some of the responses."""
        effects = self.effects and self.effects.take(responses)
        return replace(self, responses=self.responses.take(responses), effects=effects)

    def locos(self, columns: Ints) -> Ints:
        """The loco that each input column is tested in."""
        return np.zeros(columns.size, np.int64)

    def rotate(self, vectors: Floats) -> Floats:
        """From samples to the model's own axes, on which all other methods work."""
        return vectors

    def unrotate(self, vectors: Floats) -> Floats:
        return vectors

    def whiten(self, vectors: Floats, loco: int, responses: Ints) -> Floats:
        """T v, for each vector with its own response's T."""
        return restricted(vectors, self.responses.pattern[responses], self.responses.patterns)

    def pull(self, whitened: Floats, loco: int, responses: Ints) -> Floats:
        """T' d, so that d . T x is a plain product with x."""
        return self.whiten(whitened, loco, responses)

    def norms(self, rows: Floats, loco: int, chain: Chained | None = None) -> Floats:
        """|T x|², features by kinds of response. A `chain` holds the same rows, by samples."""
        return observed_norms(rows, self.responses.patterns)

    def overlaps(self, rows: Floats, loco: int, a: Ints, b: Ints) -> Floats:
        """T x · T x' for the pairs of rows `a` and `b`, kinds of response by pairs."""
        return observed_overlaps(rows, self.responses.patterns, a, b)

    def roughly(self, rows: Floats) -> Floats:
        """`rotate`, as far as float32 gives it."""
        return rows

    def norm_floors(self, rows: Floats, single: Floats, loco: int) -> tuple[Floats, ExactNorms]:
        """Cheap lower bounds on `norms` of rows by samples, and the way to a few exact values.

        `single` is the rows in float32.
        """
        patterns = self.responses.patterns
        return norm_floors(rows, single, patterns), partial(some_norms, rows, patterns)

    def targets(self, loco: int) -> Targets:
        """T y, of unit length."""
        responses = self.responses
        return Targets(responses.rows, responses.scale, responses.n, responses.pattern)

    @lazy
    def all_targets(self) -> tuple[Targets, Floats]:
        """Those of each loco in turn, and their `pull`."""
        each, everyone = (
            [self.targets(loco) for loco in range(self.n_locos)],
            np.arange(self.responses.h),
        )
        pulled = [self.pull(one.rows, loco, everyone) for loco, one in enumerate(each)]
        if len(each) == 1:
            return each[0], pulled[0]
        return Targets._make(map(np.concatenate, zip(*each, strict=True))), np.concatenate(pulled)

    def without_effects(self, rotated: Floats) -> Floats:
        """The responses without the effects of any loco."""
        if self.effects is None:
            return rotated
        return rotated - self.effects.total / np.maximum(self.responses.scale, 1e-300)[:, None]

    def with_effects(self, loco: int, values: Floats) -> Floats:
        """The same, with one loco's effects put back.

        The k coefficients of the others take k / n of any effect with them, which is made up for.
        """
        if (effects := self.effects) is None:
            return values
        mine, n, values = effects.loco == loco, self.responses.n, values.copy()
        response = effects.response[mine]
        values[response] += effects.vectors[mine] / self.responses.scale[response, None]
        spent = np.bincount(effects.response, effects.n_coefficients * ~mine, n.size)
        return np.multiply(values, (n / np.maximum(n - spent, 1))[:, None], out=values)

    def scores(self, loco: int) -> Targets:
        """T'T y by samples: its product with a feature as it was read is T x . T y."""
        targets = self.targets(loco)
        pulled = self.pull(targets.rows, loco, np.arange(self.responses.h))
        return targets._replace(rows=self.unrotate(pulled))

    def split(self, block: Block) -> Iterator[tuple[int, Block]]:
        """A block's features by loco; an empty block is one piece too."""
        locos = self.locos(block.feature)
        distinct = np.unique(locos).tolist() or [0]
        for loco in distinct:
            yield loco, block if len(distinct) == 1 else block.take(np.flatnonzero(locos == loco))

    def shuffled(self, order: Ints) -> Responses | Noise:
        """Whole samples of the residuals from the covariates, in another order (Freedman-Lane).

        The responses keep their correlation with each other and lose any with the features.
        """
        responses = self.responses
        values = np.where(responses.observed, responses.rows, np.nan)
        return prepare_responses(values[:, order], responses.patterns.basis)
