"""What a search or a scan found, as the columns of its table of pairs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from micbio.core.fit.fits import Fits
from micbio.core.fit.model import Model
from micbio.core.infer.signals import Signals
from micbio.core.infer.tests import Tested
from micbio.core.numeric import Floats
from micbio.core.pairs import Pairs


class Found(NamedTuple):
    pairs: Pairs
    statistics: dict[str, np.ndarray[Any, Any]]  # the columns of the table after `beta` and `se`
    saved: Floats | None = None  # by each feature, after its cost
    tested: Tested | None = None  # if the pairs are few for each response
    fits: Fits | None = None  # that they were tested in
    model: Model | None = None
    signals: Callable[[], tuple[Signals, Tested]] | None = None

    def of_first(self, h: int) -> Found:
        """Only the pairs of the first `h` responses. The model stays whole."""
        if (kept := self.pairs.response < h).all():
            return self
        statistics = {name: column[kept] for name, column in self.statistics.items()}
        tested = self.tested and self.tested.take(kept)
        return self._replace(pairs=self.pairs.take(kept), statistics=statistics, tested=tested)
