"""The data behind one pair, or behind one interaction."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from micbio.pl.style import BLUE, GREY, ORANGE, SKY, axes, label, notice
from micbio.problem.frames import Shown, shown_values

_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", SKY)


def trait_by_genotype(
    features: Any,
    responses: Any,
    feature: str,
    response: str,
    *,
    other: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One response against one feature, from the inputs that `select` takes.

    Genotypes are drawn as groups with their means, so that dominance shows as a bend; any other
    feature as a scatter with its line. With `other`, a second marker, each of its genotypes has its
    own colour, and an interaction shows as lines that are not parallel.
    """
    y, (x, *others) = shown_values(features, responses, [feature, *[other] * bool(other)], response)
    ax = axes(ax, 4.6 if others else 3.6, 3.4)
    if not y.size:
        return notice(ax, "No sample has both values")
    second = others[0] if others else Shown(np.zeros(y.size), [""], y)
    for at, name in enumerate(second.names):
        mine, colour = second.values == at, _COLOURS[at]
        shift = 0.6 * ((at + 0.5) / len(second.names) - 0.5) * bool(x.names)
        own, line = x.values[mine], colour if others else ORANGE
        width = 0.18 / len(second.names) * bool(x.names)
        jitter = np.random.default_rng(0).uniform(-width, width, own.size)
        ax.scatter(own + shift + jitter, y[mine], s=12, color=colour, alpha=0.45, linewidths=0)
        places = np.unique(own)
        if x.names:
            means = [y[mine][own == place].mean() for place in places]
            style: dict[str, Any] = {"markersize": 20, "markeredgewidth": 2.5, "linewidth": 1}
            ax.plot(places + shift, means, "_-", color=line, label=label(name), **style)
        elif places.size > 1:
            fitted = np.polynomial.Polynomial.fit(own, y[mine], 1)(places[[0, -1]])
            ax.plot(places[[0, -1]], fitted, color=line, label=label(name))
    if x.names:
        counts = np.bincount(x.values.astype(int))
        ticks = [f"{label(name)}\nn = {count}" for name, count in zip(x.names, counts, strict=True)]
        ax.set_xticks(range(len(ticks)), ticks)
        ax.set_xlim(-0.6, len(ticks) - 0.4)
    if others:
        ax.legend(
            title=label(other, 20),
            frameon=False,
            fontsize=8,
            title_fontsize=8,
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
    ax.tick_params(color=GREY)
    ax.set(xlabel=label(feature, 36), ylabel=label(response, 36))
    return ax
