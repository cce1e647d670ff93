"""`check_samples`: whether each sample's expression, genotypes and sex belong together."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.analysis import mixups
from micbio.options import Reading, takes
from micbio.problem.build import aligned_tables


@takes("check_samples")
def check_samples(features: Any, responses: Any = None, **options: Any) -> pd.DataFrame:
    """Find mixed-up and duplicated samples. Nothing is relabelled.

    Parameters
    ----------
    features, responses
        Genotypes and expression, as for `scan`. Positions are not needed, but for the sex check.
    **options
        See the table of options.

    Returns
    -------
    DataFrame
        For each `sample` its `status`: `"ok"`; or any of `"mismatch"` (its responses do not fit its
        genotypes), `"duplicate"` and `"sex"` (its X contradicts the stated sex); or
        `"cannot tell"`, if too few responses have a strong locus. `best_match` is the sample whose
        genotypes fit its responses, if any does, and `duplicate_of` one with the same genotypes or
        responses. `own_lod` and `best_lod` are the evidence for its own genotypes and for the best.
    """
    reading = Reading.of(options)
    given = aligned_tables(features, responses, None, reading)
    samples = given.alignment.samples
    names = np.array(
        list(range(given.traits.shape[0]) if samples is None else samples), dtype=object
    )
    return mixups.check(given, names)
