"""Pictures of the model: its effects, its steps, and the data behind one pair."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from micbio.errors import InputError
from micbio.pl.style import (
    BLUE,
    PALE,
    Uncrowded,
    axes,
    label,
    labels,
    notice,
    result_of,
)
from micbio.results import Selection

_MAX_NAMED_RESPONSES = 60
_LARGEST_Z = 12.0


def effects(
    result: Any, *, n_features: int = 25, key: str = "micbio", ax: Axes | None = None
) -> Axes:
    """Which of the strongest features act on which responses, coloured by `beta / se`.

    Responses are grouped by the strongest feature that acts on them. A dot marks dominance.
    """
    result = result_of(result, key)
    features = result.features["feature"].head(n_features)
    if features.empty:
        return notice(axes(ax, 9, 3))
    pairs = result.pairs[result.pairs["feature"].isin(features)]
    with np.errstate(divide="ignore"):
        pairs = pairs.assign(
            row=pd.Index(features).get_indexer(pairs["feature"]), z=pairs["beta"] / pairs["se"]
        )
    column, responses = pd.factorize(pairs["response"])
    if len(responses) > _MAX_NAMED_RESPONSES:
        pairs = pairs.sort_values(["row", "z"])
        column, responses = pd.factorize(pairs["response"])
    z = pairs["z"].clip(-_LARGEST_Z, _LARGEST_Z).to_numpy()

    named = len(responses) <= _MAX_NAMED_RESPONSES
    ax = axes(ax, min(4 + 0.22 * len(responses), 11), 1.2 + 1.4 * named + 0.24 * len(features))
    limit = np.abs(z).max()
    # Cells with an outline, not an image: among thousands of columns a lone pair would vanish.
    corners = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    cells = np.column_stack([column, pairs["row"]])[:, None] + corners
    image = PolyCollection(
        cells,
        array=z,
        cmap="RdBu_r",
        clim=(-limit, limit),
        edgecolors="face",
        linewidths=0.4,
        rasterized=True,
    )
    ax.add_collection(image)
    ax.set(xlim=(-0.5, len(responses) - 0.5), ylim=(len(features) - 0.5, -0.5))
    ax.figure.colorbar(
        image,
        ax=ax,
        label="beta / se",
        extend="both" if limit == _LARGEST_Z else "neither",
        pad=0.02,
    )
    if (bent := ~np.isin(pairs.get("mode", "additive"), ["additive", "group"])).any():
        style: dict[str, Any] = {
            "s": 14,
            "color": "white",
            "edgecolors": "black",
            "linewidths": 0.6,
        }
        ax.scatter(column[bent], pairs["row"][bent], label="not additive", **style)
        ax.legend(frameon=False, fontsize=8, loc="lower right", bbox_to_anchor=(1, 1))
    ax.set_yticks(range(len(features)), labels(features), fontsize=8)
    ax.hlines(np.arange(len(features)) - 0.5, -0.5, len(responses) - 0.5, color=PALE, linewidth=0.8)
    if named:
        ax.set_xticks(
            range(len(responses)),
            labels(responses),
            rotation=60,
            ha="right",
            rotation_mode="anchor",
            fontsize=8,
        )
        ax.vlines(
            np.arange(len(responses)) + 0.5, -0.5, len(features) - 0.5, color=PALE, linewidth=0.8
        )
    else:
        ax.set(xticks=[], xlabel=f"{len(responses):,} responses")
    if len(features) < len(result.features):
        ax.set_title(
            f"The {len(features)} strongest of {len(result.features):,} features", fontsize=10
        )
    return ax


def description_length(result: Any, *, key: str = "micbio", ax: Axes | None = None) -> Axes:
    """How each step of a selection shortened the description of the responses."""
    result = result_of(result, key)
    if not isinstance(result, Selection):
        raise InputError("Only a selection has steps; this is a scan.")
    ax, steps = axes(ax, 6, 3.4), result.steps
    if steps.empty:
        return notice(ax)
    length = -np.append(0.0, steps["total_bits_saved"])
    ax.plot(length, color=BLUE, marker="o" if len(steps) <= 60 else None, markersize=4)
    texts = [
        ax.annotate(
            label(feature), (step, length[step]), (7, 3), textcoords="offset points", fontsize=8
        )
        for step, feature in enumerate(steps["feature"].head(8), 1)
    ]
    Uncrowded(ax, texts, sides=("left",))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(
        xlabel="Step",
        ylabel="Description length (bits,\nagainst the empty model)",
        xlim=(None, 1.05 * len(steps) + 0.8),
    )
    return ax
