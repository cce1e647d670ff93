"""The effects of each pair: additive and dominant for a marker, one for each column of a group."""

from __future__ import annotations

import numpy as np

from micbio.analysis.found import Found
from micbio.analysis.stages import Stage
from micbio.core.design.blocks import Kind
from micbio.core.infer.modes import modes_of
from micbio.core.numeric import Floats, ranges
from micbio.core.pairs import Pairs
from micbio.results.state import Columns, Labels
from micbio.results.tables import empty, names_of


def with_modes(stage: Stage) -> tuple[Pairs, Columns]:
    """The pairs with `beta` as the additive effect, and their further columns."""
    work, found = stage.work, stage.found
    pairs, tested = found.pairs, found.tested
    if (
        tested is None
        or found.fits is None
        or (work.dosages is None and work.features.bounds is None)
    ):
        # Views of one value, since such a scan can report millions of pairs.
        additive = Labels(
            np.broadcast_to(np.int8(0), pairs.p.size), np.array(["additive"], dtype=object)
        )
        return pairs, {"mode": additive, "dominance": np.broadcast_to(np.nan, pairs.p.size)}
    modes = modes_of(work.features, work.dosages, found.fits, tested, found.model is not None)
    factor, coded = to_own_units(found), found.fits.pool.block.kind[tested.term] >= Kind.CODING
    linear = tested.pairs.se
    wider = np.divide(pairs.se, linear, out=np.ones(linear.size), where=linear > 0)
    pairs = pairs._replace(
        beta=np.where(coded, modes.beta * factor, pairs.beta),
        se=np.where(coded, modes.se * wider, pairs.se),
    )
    columns: Columns = {"mode": Labels.of(modes.mode), "dominance": modes.dominance * factor}
    if work.dosages is not None:
        columns["dominance_se"] = modes.dominance_se * wider
    return pairs, columns


def posterior_beta(stage: Stage, beta: Floats) -> Columns:
    """Each effect, moved by as many standard errors as the posterior moves its score."""
    model, tested = stage.found.model, stage.found.tested
    if model is None or model.posterior is None or tested is None:
        return {}
    pairs = model.posterior.pairs.take(model.place_in_posterior(tested.term, tested.pairs.response))
    moved, plain = (pairs.effect - pairs.score) * tested.pairs.se, tested.pairs.beta
    return {
        "posterior_beta": beta
        + moved * np.divide(beta, plain, np.ones(beta.size), where=plain != 0)
    }


def group_effects(stage: Stage) -> Columns:
    """A column that adds nothing to the others in its group has the effect zero."""
    work, found = stage.work, stage.found
    bounds, tested, fits = work.features.bounds, found.tested, found.fits
    if bounds is None or tested is None or fits is None:
        return empty("group_effects")
    block, feature = fits.pool.block, tested.pairs.column
    widths = np.diff(bounds)[feature] * (block.kind[tested.term] == Kind.GROUP)
    pair, row, beta = tested.by_row(fits)
    wide, values = widths[pair] > 0, np.zeros(widths.sum())
    values[((np.cumsum(widths) - widths)[pair] + block.member[row])[wide]] = (
        beta * to_own_units(found)[pair]
    )[wide]
    return {
        "feature": names_of(work.problem.features.column_names, np.repeat(feature, widths)),
        "response": names_of(work.problem.response_names, np.repeat(tested.pairs.response, widths)),
        "member": names_of(
            work.problem.grouping.columns.column_names, ranges(bounds[feature], widths)
        ),
        "beta": values,
    }


def to_own_units(found: Found) -> Floats:
    """One, but for the pairs of a response that was refitted."""
    assert found.tested is not None
    linear = found.tested.pairs.beta
    return np.divide(found.pairs.beta, linear, out=np.ones(linear.size), where=linear != 0)
