"""From marker to mediator to response."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from micbio.errors import InputError
from micbio.pl.style import BLUE, ORANGE, axes, label, notice, result_of
from micbio.results import Mediation

_LIKELY = 0.1


def chains(result: Any, *, n_chains: int = 15, key: str = "micbio", ax: Axes | None = None) -> Axes:
    """The likeliest chains. A line's width is the share of the effect that the mediator carries."""
    result = result_of(result, key)
    if not isinstance(result, Mediation):
        raise InputError("Only a result of mediate has chains.")
    found = result.chains.query(f"probability >= {_LIKELY}").nlargest(n_chains, "probability")
    found = found.sort_values(["feature", "mediator"], kind="stable")
    ax = axes(ax, 7, 1.4 + 0.32 * len(found))
    if found.empty:
        return notice(ax, "No mediator stands out")
    heights = []
    for x, column in enumerate(("feature", "mediator", "response")):
        codes, names = pd.factorize(found[column])
        heights.append((codes + 0.5) / len(names))
        box = {"facecolor": "white", "edgecolor": "#BBBBBB", "boxstyle": "round"}
        for at, name in enumerate(names):
            y = (at + 0.5) / len(names)
            ax.text(x, y, label(name, 20), ha="center", va="center", fontsize=8, bbox=box)
    for chain, *path in zip(found.itertuples(), *heights, strict=True):
        colour, width = BLUE if chain.probability > 0.5 else ORANGE, min(abs(chain.share), 1)
        ax.plot(
            range(3), path, color=colour, linewidth=0.5 + 4 * width, zorder=1 + chain.probability
        )
    for colour, name in ((BLUE, "probability above 0.5"), (ORANGE, "0.1 to 0.5")):
        ax.plot([], [], color=colour, label=name)
    ax.legend(frameon=False, fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, 0))
    ax.set(xlim=(-0.45, 2.45), ylim=(1, 0), yticks=[])
    ax.set_xticks(range(3), ["Locus", "Mediator", "Response"])
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    return ax
