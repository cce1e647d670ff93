"""Effects that depend on another locus, a covariate or the environment."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from micbio.pl.genome import Genome, has_positions
from micbio.pl.style import (
    BLUE,
    GREY,
    ORANGE,
    axes,
    label,
    labels,
    notice,
    one_pair_of,
    result_of,
)
from micbio.results import Result


def between_loci(result: Result) -> pd.DataFrame:
    found = result.interactions
    others = [*result.level_effects["other"], result.settings.get("environment")]
    return found[~found["other"].isin(others)]


def interaction_map(result: Any, *, key: str = "micbio", ax: Axes | None = None) -> Axes:
    """Each pair of loci that interact, at their two positions. Area shows the evidence."""
    result = result_of(result, key)
    ax, found = axes(ax, 6, 6), between_loci(result)
    if found.empty:
        return notice(ax, "No two loci interact")
    if has_positions(found):
        along = Genome(result)
        other = pd.DataFrame({"chrom": found["other_chrom"], "pos": found["other_pos"]})
        x, y = np.sort([along.place(found), along.place(other)], axis=0)
        along.draw(ax)
        along.draw(ax, vertical=True)
        ax.set(xlabel="Chromosome of one locus", ylabel="Chromosome of the other")
    else:
        codes, names = pd.factorize(found[["feature", "other"]].to_numpy().ravel())
        x, y = np.sort(codes.reshape(-1, 2).T, axis=0)
        ax.set_xticks(range(len(names)), labels(names), rotation=90, fontsize=7)
        ax.set_yticks(range(len(names)), labels(names), fontsize=7)
    size = 5 * np.clip(-np.log10(found["p_value"].to_numpy() + 1e-300), 2, 40)
    removable = found["removable"].to_numpy(dtype=bool)
    kinds = (
        (~removable, BLUE, "on any scale"),
        (removable, ORANGE, "a change of scale removes it"),
    )
    for mine, colour, name in kinds:
        ax.scatter(x[mine], y[mine], size[mine], colour, alpha=0.6, linewidths=0, label=name)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.5)
    ax.legend(frameon=False, fontsize=8, loc="lower right", title="Area: \N{MINUS SIGN}log10 p")
    return ax


def level_effects(
    result: Any,
    feature: str | None = None,
    response: str | None = None,
    *,
    key: str = "micbio",
    ax: Axes | None = None,
) -> Axes:
    """One pair's effect in each environment or at each level, with two standard errors.

    By default the pair whose effects differ most clearly.
    """
    result = result_of(result, key)
    ax = axes(ax, 6.5, 3.6)
    if result.level_effects.empty:
        return notice(ax, "No effect was split by level")
    rows = one_pair_of(result.level_effects, feature, response)
    rows = rows[rows["other"] == rows["other"].iloc[0]]
    x = np.arange(len(rows))
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.axhline(rows["mean_beta"].iloc[0], color=ORANGE, linestyle="--", label="mean effect")
    ax.errorbar(x, rows["beta"], 2 * rows["se"], fmt="o", color=BLUE, markersize=4)
    ax.set_xticks(x, labels(rows["level"]), rotation=45, ha="right", fontsize=8)
    first = rows.iloc[0]
    ax.set(xlabel=label(first["other"]), ylabel="Effect", xlim=(-0.6, len(x) - 0.4))
    ax.set_title(f"{label(first['feature'])} on {label(first['response'])}", fontsize=10)
    ax.legend(frameon=False, fontsize=8)
    return ax
