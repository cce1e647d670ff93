"""Pictures along the genome."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from micbio.errors import InputError, a_few, counted
from micbio.io.genome.chromosomes import chromosome_keys
from micbio.pl.style import BLUE, GREY, ORANGE, PALE, SKY, axes, label, labels, notice
from micbio.results import Result
from micbio.results.state import to_frame

_CENTIMORGANS_BELOW = 2000
"""A genome whose longest chromosome ends before this is a genetic map."""
_MAX_BARS = 25


def has_positions(table: pd.DataFrame) -> bool:
    return "pos" in table and bool(table["pos"].notna().any())


class _Genome:
    """The chromosomes end to end."""

    def __init__(self, result: Result) -> None:
        parts = [to_frame(result.state.tables["chromosomes"])]
        if has_positions(result.responses):
            parts.append(result.responses[["chrom", "pos"]].rename(columns={"pos": "end"}).dropna())
        ends = pd.concat(parts)
        longest = ends["end"].groupby(chromosome_keys(ends["chrom"])).max()
        self.lengths = longest[
            sorted(longest.index, key=lambda key: (not key.isdigit(), len(key), key))
        ]
        self.lengths += 0.002 * self.lengths.sum() + 1e-9
        self.starts, self.total = self.lengths.cumsum() - self.lengths, float(self.lengths.sum())
        self._keys = dict(zip(ends["chrom"], chromosome_keys(ends["chrom"]), strict=True))

    def place(self, table: pd.DataFrame) -> Any:
        return (
            table["chrom"].map(self._keys).map(self.starts).astype(float) + table["pos"]
        ).to_numpy()

    def draw(self, ax: Axes, vertical: bool = False) -> None:
        span, axis, limit = (
            (ax.axhspan, ax.yaxis, ax.set_ylim) if vertical else (ax.axvspan, ax.xaxis, ax.set_xlim)
        )
        for start, length in list(zip(self.starts, self.lengths, strict=True))[1::2]:
            span(start, start + length, color="black", alpha=0.045, linewidth=0, zorder=0)
        named = self.lengths > 0.012 * self.total
        axis.set_ticks(
            (self.starts + self.lengths / 2)[named], labels(self.lengths.index[named]), fontsize=8
        )
        axis.set_tick_params(length=0)
        limit(0, self.total)


def _name_peaks(
    ax: Axes, x: Any, y: Any, names: pd.Series, count: int, total: float, upright: bool = False
) -> None:
    """Label the highest points, each where its label runs into no other."""
    boxes: list[tuple[float, float, float]] = []
    for at in np.argsort(-y, kind="stable")[: 20 * count]:
        name = label(names.iloc[at], 20)
        width, level = (0.025, 0.0) if upright else (0.0085 * len(name), y[at] / (y.max() or 1))
        sides = {"center": 0.5} if upright else {"center": 0.5, "left": 0.0, "right": 1.0}
        for side, behind in sides.items():
            left = x[at] / total - behind * width
            free = all(
                left > end or left + width < start or abs(level - height) > 0.07
                for start, end, height in boxes
            )
            if len(boxes) < count and free and (upright or 0 <= left <= 1 - width):
                boxes.append((left, left + width, level))
                ax.annotate(
                    name,
                    (x[at], y[at]),
                    (0, 4),
                    textcoords="offset points",
                    ha=side,
                    va="bottom",
                    fontsize=7.5,
                    rotation=90 * upright,
                )
                break


def genome(result: Result, *, n_labels: int = 8, ax: Axes | None = None) -> Axes:
    """The bits that each feature saves, along the genome; as bars if positions are unknown."""
    features = result.features
    if features.empty:
        return notice(axes(ax, 9, 3.2))
    if not has_positions(features):
        top = features.head(_MAX_BARS)
        ax = axes(ax, 7, 1.2 + 0.22 * len(top))
        ax.barh(range(len(top)), top["bits_saved"], color=BLUE)
        ax.set_yticks(range(len(top)), labels(top["feature"]), fontsize=8)
        ax.set(xlabel="Bits saved", ylim=(len(top) - 0.4, -0.6))
        return ax
    ax, along = axes(ax, 9, 3.2), _Genome(result)
    x, bits = along.place(features), features["bits_saved"].to_numpy()
    ax.vlines(x, 0, bits, color=SKY, linewidth=1 if len(x) < 300 else 0.4)
    ax.scatter(x, bits, s=18 if len(x) < 300 else 4, color=BLUE, zorder=3)
    along.draw(ax)
    _name_peaks(ax, x, bits, features["feature"], n_labels, along.total)
    unplaced = int(np.isnan(x).sum())
    note = f" ({counted(unplaced, 'feature')} without a position left out)" * bool(unplaced)
    ax.set(xlabel=f"Chromosome{note}", ylabel="Bits saved", ylim=(0, 1.15 * max(bits.max(), 1e-9)))
    return ax


def eqtl_map(result: Result, *, n_hotspots: int = 8, ax: Axes | None = None) -> Axes:
    """Each pair at its marker's and its gene's position, with the genes for each marker on top.

    Cis effects lie on the diagonal, and a hotspot is a vertical line.
    """
    if result.pairs.empty:
        return notice(axes(ax, 7, 7.5))
    if not (has_positions(result.features) and has_positions(result.responses)):
        raise InputError(
            "The eQTL map needs the positions of features and responses; give them with "
            "`positions`."
        )
    ax, along, pairs = axes(ax, 7, 7.5), _Genome(result), result.pairs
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

    top = axes(ax.inset_axes((0, 1.02, 1, 0.24)), 0, 0)
    places, counts = along.place(result.features), result.features["n_responses"].to_numpy()
    top.vlines(places, 0, counts, color=BLUE, linewidth=1.2)
    _name_peaks(
        top, places, counts, result.features["feature"], n_hotspots, along.total, upright=True
    )
    top.set(xlim=(0, along.total), ylim=(0, 1.1 * counts.max()), xticks=[], ylabel="Genes")
    top.tick_params(labelsize=8)
    return ax


def locus(result: Result, feature: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One chosen feature's credible set; by default the strongest feature's."""
    ax, sets = axes(ax, 6, 3.2), result.credible_sets
    if feature is None and sets.empty:
        return notice(ax, "No credible sets")
    feature = sets["feature"].iloc[0] if feature is None else feature
    members = sets[sets["feature"] == feature]
    if members.empty:
        raise InputError(
            f"{feature!r} has no credible set; those that do are "
            f"{a_few(sets['feature'].unique()) or 'none'}."
        )
    title = f"{label(feature)}: {counted(len(members), 'feature')} in the 95% credible set"
    lead = members[members["member"] == feature]
    if has_positions(lead):
        shown = members[members["chrom"] == lead["chrom"].iloc[0]]
        x = _along_chromosome(ax, result, shown)
    else:
        shown, x = members.head(_MAX_BARS), np.arange(min(len(members), _MAX_BARS))
        ax.set_xticks(x, labels(shown["member"]), rotation=45, ha="right", fontsize=8)
        ax.set_xlim(-1, len(x))
    chosen = (shown["member"] == feature).to_numpy()
    ax.vlines(x, 0, shown["probability"], color=GREY, linewidth=0.7)
    ax.scatter(
        x[chosen], shown["probability"][chosen], color=ORANGE, marker="D", zorder=4, label="chosen"
    )
    if not chosen.all():
        ax.scatter(
            x[~chosen],
            shown["probability"][~chosen],
            color=BLUE,
            s=20,
            zorder=3,
            label="could stand in",
        )
    ax.set_title(
        title + f"\n({len(members) - len(shown):,} not shown)" * (len(shown) < len(members)),
        fontsize=10,
    )
    ax.set(ylabel="Probability of being the cause", ylim=(0, 1.3 * shown["probability"].max()))
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= min(1.0, ax.get_ylim()[1])])
    ax.legend(frameon=False, fontsize=8, ncols=3, loc="upper right")
    return ax


def _along_chromosome(ax: Axes, result: Result, members: pd.DataFrame) -> Any:
    genetic = to_frame(result.state.tables["chromosomes"])["end"].max() < _CENTIMORGANS_BELOW
    x = members["pos"].to_numpy() / (1 if genetic else 1000)
    low, high = np.nanmin(x), np.nanmax(x)
    margin = max(0.5 * (high - low), 10 if genetic else 20)
    if high > low:
        ax.axvspan(low, high, facecolor=PALE, edgecolor="#CCCCCC", zorder=0, label="interval")
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    chrom = label(chromosome_keys(members["chrom"])[0])
    ax.set(
        xlim=(low - margin, high + margin),
        xlabel=f"Chromosome {chrom} ({'cM' if genetic else 'kb'})",
    )
    return x
