"""Pictures of the marginal tests: one response along the genome, and all against chance."""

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
    SKY,
    axes,
    label,
    name_points,
    notice,
    response_number,
    result_of,
)
from micbio.results import profiles
from micbio.results.state import to_frame


def manhattan(
    result: Any,
    response: str | None = None,
    *,
    n_labels: int = 6,
    key: str = "micbio",
    ax: Axes | None = None,
) -> Axes:
    """One response's LOD scores along the genome: a curve in a cross, and points in a panel.

    The dashed line is the 5% genome-wide threshold for one trait alone. Under the defaults each
    feature is drawn as it was tested, given the response's other loci, so a reported pair stands at
    its `lod`; one under the line draws on other responses. Of very many features a sample is drawn.
    """
    result = result_of(result, key)
    number, ax = response_number(result, response), axes(ax, 9, 3.2)
    name, curve = result.responses["response"][number], profiles.lod_curve(result.state, number)
    pairs, features = (
        result.pairs[result.pairs["response"] == name],
        to_frame(result.state.tables["profile_features"]),
    )
    if "lod" not in pairs or (curve is None and pairs.empty):
        return notice(ax, "This result kept no LOD scores for the response")
    columns = pairs["feature"].map(result.features.set_index("feature")["column"])
    heights = pairs["lod"]
    if curve is not None:
        heights = columns.map(pd.Series(curve, features["column"])).astype(float).fillna(heights)
    if has_positions(features):
        along = Genome(result)
        x, hits, part = along.place(features), along.place(pairs), along.number(features)
        along.draw(ax)
        ax.set_xlabel("Chromosome")
    else:
        x, part = features["column"].to_numpy(dtype=float), np.zeros(len(features))
        hits = columns.to_numpy(dtype=float)
        ax.set_xlabel("Feature, in the input's order")
    if curve is not None:
        order = np.argsort(x)[: np.count_nonzero(~np.isnan(x))]
        x, y, part = x[order], curve[order], part[order]
        if profiles.is_smooth(y):
            breaks = np.flatnonzero(np.diff(part)) + 1
            ax.plot(
                np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan), color=BLUE, linewidth=1
            )
        else:
            for odd, colour in enumerate((BLUE, SKY)):
                ax.plot(
                    x[part % 2 == odd],
                    y[part % 2 == odd],
                    ".",
                    color=colour,
                    markersize=3,
                    rasterized=True,
                )
    threshold = profiles.lod_threshold(result.state, number)
    ax.axhline(
        threshold,
        color=GREY,
        linestyle="--",
        linewidth=0.8,
        label=f"5% genome-wide, LOD {threshold:.1f}",
    )
    ax.scatter(
        hits, heights, s=22 if len(pairs) < 50 else 5, color=ORANGE, zorder=3, label="reported"
    )
    top = max(threshold, 0 if curve is None else curve.max(), *heights, 0)
    name_points(ax, hits, heights.to_numpy(), pairs["feature"], n_labels)
    ax.set(ylabel="LOD", ylim=(0, 1.15 * top))
    ax.set_title(
        label(name, 40) + " (reported pairs alone)" * (curve is None), fontsize=10, loc="left"
    )
    ax.legend(frameon=False, fontsize=8, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.98))
    return ax


def qq(
    result: Any, response: str | None = None, *, key: str = "micbio", ax: Axes | None = None
) -> Axes:
    """Marginal p-values against chance, with the inflation factor λ; by default of all responses.

    Confounding raises λ above 1. So do true effects where linkage is long, as it is in a cross.
    """
    result, ax = result_of(result, key), axes(ax, 3.8, 3.6)
    found = profiles.quantiles(
        result.state, None if response is None else response_number(result, response)
    )
    if found is None:
        return notice(ax, "This result kept no p-values for the response")
    ax.plot(*[[0, found.expected.max()]] * 2, color=GREY, linewidth=0.8)
    ax.plot(found.expected, found.observed, ".", color=BLUE, markersize=4)
    ax.set(xlabel="Expected \N{MINUS SIGN}log10 p", ylabel="Observed \N{MINUS SIGN}log10 p")
    ax.set_title(
        f"{'All responses' if response is None else label(response)}: λ = {found.inflation:.2f}",
        fontsize=10,
    )
    return ax
