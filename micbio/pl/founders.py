"""The founders' effects at a locus, and along its chromosome."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from micbio.pl.style import GREY, along_unit, axes, label, labels, notice, one_pair_of, result_of
from micbio.results.founders import colours_of
from micbio.results.state import to_frame

_NONE = "No locus has founder effects"


def founder_effects(
    result: Any,
    feature: str | None = None,
    response: str | None = None,
    *,
    key: str = "micbio",
    ax: Axes | None = None,
) -> Axes:
    """Each founder's effect at one pair's peak, with two standard errors; by default the strongest.

    Filled and open points are the likeliest split of the founders into two alleles.
    """
    result = result_of(result, key)
    if result.founder_effects.empty:
        return notice(axes(ax, 6, 3.4), _NONE)
    rows = one_pair_of(result.founder_effects, feature, response)
    ax, x, colours = axes(ax, 6, 3.4), np.arange(len(rows)), colours_of(list(rows["founder"]))
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.vlines(x, rows["effect"] - 2 * rows["se"], rows["effect"] + 2 * rows["se"], color=colours)
    fill = np.where(rows["allele"] == 1, colours, "white").tolist()
    ax.scatter(x, rows["effect"], s=50, color=fill, edgecolors=colours, linewidths=1.5, zorder=3)
    ax.set_xticks(x, labels(rows["founder"]), rotation=45, ha="right", fontsize=8)
    ax.set_ylabel("Founder effect")
    ax.set_title(_title(rows) + "\nfilled: the high allele, if there are two", fontsize=9)
    return ax


def founder_scan(
    result: Any,
    feature: str | None = None,
    response: str | None = None,
    *,
    key: str = "micbio",
    ax: Axes | None = None,
) -> Axes:
    """The founders' effects along the chromosome of one of the 24 strongest pairs."""
    result = result_of(result, key)
    ax, scans = axes(ax, 8, 3.6), to_frame(result.state.tables["founder_scans"])
    if scans.empty:
        return notice(ax, _NONE)
    rows = one_pair_of(scans, feature, response)
    name, scale, unit = along_unit(result, rows["chrom"].iloc[0], rows["pos"].max())
    founders = list(rows["founder"].unique())
    for founder, colour in zip(founders, colours_of(founders), strict=True):
        own = rows[rows["founder"] == founder].sort_values("pos")
        ax.plot(own["pos"] / scale, own["effect"], color=colour, label=label(founder, 12))
    peak = result.features.set_index("feature")["pos"][rows["feature"].iloc[0]]
    ax.axvline(peak / scale, color=GREY, linestyle="--", linewidth=0.8)
    ax.set(xlabel=f"Chromosome {label(name)} ({unit})", ylabel="Founder effect")
    ax.set_title(_title(rows), fontsize=10)
    columns = 1 + (len(founders) - 1) // 10
    ax.legend(frameon=False, fontsize=7, ncols=columns, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _title(rows: pd.DataFrame) -> str:
    return f"{label(rows['feature'].iloc[0])} on {label(rows['response'].iloc[0])}"
