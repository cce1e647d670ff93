"""Pictures along the genome."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from micbio.errors import InputError, counted
from micbio.io.genome.chromosomes import natural
from micbio.pl.style import (
    BLUE,
    ORANGE,
    SKY,
    Uncrowded,
    axes,
    labels,
    name_points,
    notice,
    result_of,
)
from micbio.results import Result
from micbio.results.state import to_frame
from micbio.results.summary import evidence

_MAX_BARS = 25


def has_positions(table: pd.DataFrame) -> bool:
    return "pos" in table and bool(table["pos"].notna().any())


class Genome:
    """The chromosomes end to end."""

    def __init__(self, result: Result) -> None:
        table = to_frame(result.state.tables["chromosomes"]).dropna()
        longest = table.groupby("name")["end"].max()
        self.lengths = longest[sorted(longest.index, key=natural)]
        self.lengths += 0.002 * self.lengths.sum() + 1e-9
        self.starts, self.total = self.lengths.cumsum() - self.lengths, float(self.lengths.sum())
        self._names = dict(zip(table["chrom"], table["name"], strict=True))

    def number(self, table: pd.DataFrame) -> Any:
        return self.lengths.index.get_indexer(table["chrom"].map(self._names))

    def place(self, table: pd.DataFrame) -> Any:
        return np.append(self.starts, np.nan)[self.number(table)] + table["pos"].to_numpy()

    def draw(self, ax: Axes, vertical: bool = False) -> None:
        span, axis, limit = (
            (ax.axhspan, ax.yaxis, ax.set_ylim) if vertical else (ax.axvspan, ax.xaxis, ax.set_xlim)
        )
        for start, length in list(zip(self.starts, self.lengths, strict=True))[1::2]:
            span(start, start + length, color="black", alpha=0.045, linewidth=0, zorder=0)
        named = self.lengths > 0.005 * self.total
        axis.set_ticks(
            (self.starts + self.lengths / 2)[named], labels(self.lengths.index[named]), fontsize=8
        )
        axis.set_tick_params(length=0)
        limit(0, self.total)
        Uncrowded(ax, axis.get_ticklabels())


def genome(result: Any, *, n_labels: int = 8, key: str = "micbio", ax: Axes | None = None) -> Axes:
    """The evidence for each feature, along the genome; as bars if positions are unknown."""
    result = result_of(result, key)
    features, measure = result.features, evidence(result).capitalize()
    if features.empty:
        return notice(axes(ax, 9, 3.2))
    if not has_positions(features):
        top = features.head(_MAX_BARS)
        ax = axes(ax, 7, 1.2 + 0.22 * len(top))
        ax.barh(range(len(top)), top["bits_saved"], color=BLUE)
        ax.set_yticks(range(len(top)), labels(top["feature"]), fontsize=8)
        ax.set(xlabel=measure, ylim=(len(top) - 0.4, -0.6))
        return ax
    ax, along = axes(ax, 9, 3.2), Genome(result)
    x, bits = along.place(features), features["bits_saved"].to_numpy()
    ax.vlines(x, 0, bits, color=SKY, linewidth=1 if len(x) < 300 else 0.4)
    ax.scatter(x, bits, s=18 if len(x) < 300 else 4, color=BLUE, zorder=3)
    along.draw(ax)
    name_points(ax, x, bits, features["feature"], n_labels)
    unplaced = int(np.isnan(x).sum())
    note = f" ({counted(unplaced, 'feature')} without a position left out)" * bool(unplaced)
    ax.set(xlabel=f"Chromosome{note}", ylabel=measure, ylim=(0, 1.15 * max(bits.max(), 1e-9)))
    return ax


def eqtl_map(
    result: Any, *, n_hotspots: int = 8, key: str = "micbio", ax: Axes | None = None
) -> Axes:
    """Each pair at its marker's and its gene's position, with the genes for each marker on top.

    Cis effects lie on the diagonal, and a hotspot is a vertical line.
    """
    result = result_of(result, key)
    if result.pairs.empty:
        return notice(axes(ax, 7, 7.5))
    if not (has_positions(result.features) and "cis_trans" in result.pairs):
        raise InputError(
            "The eQTL map needs the positions of features and responses; give them with "
            "`positions`."
        )
    ax, along, pairs = axes(ax, 7, 8.2), Genome(result), result.pairs
    x = along.place(pairs)
    y = pd.Series(along.place(result.responses), result.responses["response"])[
        pairs["response"]
    ].to_numpy()
    size = float(np.clip(20000 / len(pairs), 0.3, 14))
    for kind, colour in (("trans", BLUE), ("cis", ORANGE)):
        mine = (pairs["cis_trans"] == kind).to_numpy()
        name = f"{kind} ({mine.sum():,})"
        ax.scatter(
            x[mine], y[mine], s=size, color=colour, linewidths=0, rasterized=True, label=name
        )
    along.draw(ax)
    along.draw(ax, vertical=True)
    ax.set(xlabel="Marker's chromosome", ylabel="Gene's chromosome")
    ax.legend(
        loc="upper right",
        bbox_to_anchor=(1, -0.035),
        ncols=2,
        frameon=False,
        markerscale=(25 / size) ** 0.5,
        fontsize=8,
        columnspacing=0.6,
        handletextpad=0,
    )

    top = axes(ax.inset_axes((0, 1.02, 1, 0.36)), 0, 0)
    places, counts = along.place(result.features), result.features["n_responses"].to_numpy()
    top.vlines(places, 0, counts, color=BLUE, linewidth=1.2)
    name_points(top, places, counts, result.features["feature"], n_hotspots, upright=True)
    top.set(xlim=(0, along.total), ylim=(0, 1.9 * counts.max()), xticks=[], ylabel="Genes")
    top.tick_params(labelsize=8)
    return ax
