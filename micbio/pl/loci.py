"""One locus: its credible set, the interval of its cause, and the genes beneath."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from micbio.errors import InputError, a_few, counted
from micbio.pl.genome import has_positions
from micbio.pl.style import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    Uncrowded,
    along_unit,
    axes,
    label,
    labels,
    notice,
    result_of,
)
from micbio.results import Result

_MAX_BARS, _MAX_GENES, _LANES = 25, 150, 4


def locus(
    result: Any, feature: str | None = None, *, key: str = "micbio", ax: Axes | None = None
) -> Axes:
    """One feature's credible set, interval and candidate genes; by default the strongest's."""
    result = result_of(result, key)
    ax, sets = axes(ax, 7, 3.8), result.credible_sets
    if feature is None and sets.empty:
        return notice(ax, "No credible sets")
    if feature is None:
        feature = result.features["feature"][result.features["feature"].isin(sets["feature"])].iloc[
            0
        ]
    members, row = sets[sets["feature"] == feature], result.features.query("feature == @feature")
    if "response" in members and len(members):  # a cis scan has a set for each gene
        members = members[members["response"] == members["response"].iloc[0]]
    title = f"{label(feature)}: {counted(len(members), 'feature')} in the 95% credible set"
    if members.empty:
        if "interval_start" not in row or row["interval_start"].isna().all():
            raise InputError(
                f"{feature!r} has no credible set; those that do are "
                f"{a_few(sets['feature'].unique()) or 'none'}."
            )
        members, title = (
            row.assign(member=feature, probability=np.nan),
            f"{label(feature)}: too weak for a credible set",
        )
    lead, height = (
        members[members["member"] == feature],
        np.nan_to_num(members["probability"].max(), nan=1.0),
    )
    depth = 0.0
    if has_positions(lead):
        shown = members[members["chrom"] == lead["chrom"].iloc[0]]
        x, depth = _along_chromosome(ax, result, shown, row, height)
    else:
        shown, x = members.head(_MAX_BARS), np.arange(min(len(members), _MAX_BARS))
        ax.set_xticks(x, labels(shown["member"]), rotation=45, ha="right", fontsize=8)
        ax.set_xlim(-1, len(x))
    chosen, y = (shown["member"] == feature).to_numpy(), shown["probability"].fillna(0).to_numpy()
    ax.vlines(x, 0, y, color=GREY, linewidth=0.7)
    ax.scatter(x[chosen], y[chosen], color=ORANGE, marker="D", zorder=4, label="chosen")
    if not chosen.all():
        ax.scatter(x[~chosen], y[~chosen], color=BLUE, s=20, zorder=3, label="others in the set")
    hidden = len(members) - len(shown)
    ax.set_title(title + f" ({hidden:,} not shown)" * bool(hidden), fontsize=10)
    ax.set(ylabel="Probability of being the best marker", ylim=(0, 1.3 * height))
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= min(1.0, 1.3 * height)])
    ax.set_ylim(-depth, 1.3 * height)
    ax.legend(frameon=False, fontsize=8, ncols=3, loc="upper right")
    return ax


def _along_chromosome(
    ax: Axes, result: Result, members: pd.DataFrame, row: pd.DataFrame, height: float
) -> tuple[Any, float]:
    """The members' places, and how far the genes reach below zero."""
    name, scale, unit = along_unit(result, members["chrom"].iloc[0], members["pos"].max())
    x = members["pos"].to_numpy() / scale
    low, high = np.nanmin(x), np.nanmax(x)
    if "interval_start" in row and row["interval_start"].notna().any():
        start, end = row[["interval_start", "interval_end"]].iloc[0] / scale
        ax.axvspan(
            start,
            end,
            facecolor=PALE,
            edgecolor="#CCCCCC",
            zorder=0,
            label="95% interval of the cause",
        )
        low, high = min(low, start), max(high, end)
    margin = max(0.15 * (high - low), 0.005 if unit == "Mb" else 5)
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    ax.set(
        xlim=(max(low - margin, 0), high + margin),
        xlabel=f"Chromosome {label(name)} ({unit})",
    )
    genes = result.candidates[result.candidates["feature"].isin(row["feature"])].head(_MAX_GENES)
    if genes.empty:
        return x, 0.0
    lane = (genes["start"].rank(method="first").astype(int) % _LANES).to_numpy()
    y, start, end = -height * (0.08 + 0.16 * lane), genes["start"] / scale, genes["end"] / scale
    first = (genes["rank"] == 1).to_numpy()
    ax.hlines(y, start, end, color=np.where(first, ORANGE, BLUE).tolist(), linewidth=4)
    ax.axhline(0, color=GREY, linewidth=0.6)
    middle = ((start + end) / 2).clip(*ax.get_xlim())
    style: dict[str, Any] = {"textcoords": "offset points", "va": "top", "fontsize": 7}
    texts = [
        ax.annotate(label(gene, 16), (x, row), (0, -3.5), style="italic", **style)
        for gene, x, row in zip(genes["gene"], middle, y, strict=True)
    ]
    Uncrowded(ax, texts, sides=("center",))
    return x, height * (0.08 + 0.16 * _LANES)
