"""Effects that depend on another locus, a covariate or the environment."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.pl.along import Along, has_positions
from micbio.pl.chart import Axis, Chart, notice
from micbio.pl.draw import drawn
from micbio.pl.style import BLUE, ORANGE, label, labels, one_pair_of, pair_title, result_of
from micbio.results import Result


def between_loci(result: Result) -> pd.DataFrame:
    found = result.interactions
    others = [*result.level_effects["other"], result.settings.get("environment")]
    return found[~found["other"].isin(others)]


@drawn
def interaction_map(result: Any, *, key: str = "micbio") -> Chart:
    """Each pair of loci that interact, at their two positions. Area shows the evidence."""
    result = result_of(result, key)
    if (found := between_loci(result)).empty:
        return notice("No two loci interact")
    chart = Chart((6, 6), "Interactions; the area is -log10 p")
    if has_positions(found):
        along = Along(result)
        other = pd.DataFrame({"chrom": found["other_chrom"], "pos": found["other_pos"]})
        x, y = np.sort([along.place(found), along.place(other)], axis=0)
        chart.x, chart.y = map(along.axis, ("Chromosome of one locus", "Chromosome of the other"))
        for upright in (False, True):
            along.shade(chart, along.total, upright)
    else:
        codes, names = pd.factorize(found[["feature", "other"]].to_numpy().ravel())
        x, y = np.sort(codes.reshape(-1, 2).T, axis=0)
        chart.x, chart.y = Axis.of(labels(names), angle=60), Axis.of(labels(names))
    size = np.sqrt(5 * np.clip(-np.log10(found["p_value"].to_numpy() + 1e-300), 2, 40))
    removable, about = found["removable"].to_numpy(bool), found[["feature", "other", "response"]]
    for mine, colour, name in (
        (~removable, BLUE, "on any scale"),
        (removable, ORANGE, "a change of scale removes it"),
    ):
        style: dict[str, Any] = {"colour": f"{colour}99", "size": size[mine]}
        chart.add("point", about[mine], legend=name, x=x[mine], y=y[mine], **style)
    return chart


@drawn
def level_effects(
    result: Any, feature: str | None = None, response: str | None = None, *, key: str = "micbio"
) -> Chart:
    """One pair's effect in each environment or at each level, with two standard errors.

    By default the pair whose effects differ most clearly.
    """
    result = result_of(result, key)
    effects = result.level_effects.dropna(subset="beta")
    if effects.empty:
        return notice("No effect was split by level")
    keys = ["feature", "other", "response"]
    p_value = result.interactions.groupby(keys, observed=True)["p_value"].min()
    effects = effects.join(p_value, on=keys).sort_values("p_value", kind="stable")
    rows = one_pair_of(effects, feature, response)
    rows = rows[rows["other"] == rows["other"].iloc[0]]
    x, y, reach = np.arange(len(rows)), rows["beta"], 2 * rows["se"]
    levels = Axis.of(labels(rows["level"]), label(rows["other"].iloc[0]), 45)
    chart = Chart((6.5, 3.8), pair_title(rows), levels, Axis("Effect"))
    chart.rule(y=0)
    chart.rule("mean effect", dash=1, y=rows["mean_beta"].iloc[0])
    chart.add("segment", x=x, y=y - reach, x2=x, y2=y + reach, colour=BLUE, guide=True)
    chart.add("point", rows[["level", "se"]], x=x, y=y)
    return chart
