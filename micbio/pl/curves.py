"""Curves: a locus's effect over time, LOD over genome and time, and mean curves by genotype."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from micbio.pl.genome import Genome, has_positions
from micbio.pl.style import (
    COLOURS,
    GREY,
    axes,
    label,
    notice,
    one_pair_of,
    response_number,
    result_of,
)
from micbio.problem.frames import mean_curves
from micbio.results.state import to_frame

_DASHES = ("-", "--", ":", "-.")


def _lines(ax: Axes, rows: pd.DataFrame, value: str, colour: str | None, dash: str | None) -> None:
    """A line with two standard errors for each level of the columns `colour` and `dash`."""
    levels = [rows[key] if key in rows else pd.Series("", rows.index) for key in (colour, dash)]
    codes = [pd.factorize(one)[0] for one in levels]
    for (a, b), own in rows.reset_index(drop=True).groupby(codes):
        name = ", ".join(filter(None, (str(one.iloc[own.index[0]]) for one in levels)))
        shade, style = COLOURS[a % len(COLOURS)], _DASHES[b % len(_DASHES)]
        ax.plot(own["time"], own[value], style, color=shade, label=label(name))
        low, high = (own[value] + sign * 2 * own["se"] for sign in (-1, 1))
        ax.fill_between(own["time"], low, high, color=shade, alpha=0.18, linewidth=0)
    if max(one.max() for one in codes):
        ax.legend(frameon=False, fontsize=8, ncols=1 + codes[0].max() // 6)


def effect_curve(
    result: Any,
    feature: str | None = None,
    response: str | None = None,
    *,
    key: str = "micbio",
    ax: Axes | None = None,
) -> Axes:
    """One locus's effect over time, with two standard errors; by default the strongest's."""
    result, ax = result_of(result, key), axes(ax, 6, 3.6)
    if result.effect_curves.empty:
        return notice(ax, "No locus acts on a curve")
    rows = one_pair_of(result.effect_curves, feature, response)
    ax.axhline(0, color=GREY, linewidth=0.6)
    _lines(
        ax,
        rows,
        "beta",
        *(("founder", "environment") if "founder" in rows else ("environment", None)),
    )
    ax.set(xlabel="Time", ylabel="Effect")
    ax.set_title(
        f"{label(rows['feature'].iloc[0])} on {label(rows['response'].iloc[0])}", fontsize=10
    )
    return ax


def lod_over_time(
    result: Any,
    response: str | None = None,
    environment: str | None = None,
    *,
    key: str = "micbio",
    ax: Axes | None = None,
) -> Axes:
    """Each feature's LOD at each time, on the smoothed curves, with no other locus and no kinship.

    By default in the environment that has the highest LOD.
    """
    result, ax = result_of(result, key), axes(ax, 9, 3.6)
    tables, name = (
        result.state.tables,
        result.responses["response"][response_number(result, response)],
    )
    if "time_profile" not in result.state.arrays:
        return notice(ax, "The result has no curves")
    points = to_frame(tables["curve_points"]).iloc[tables["time_profile_points"]["point"]]
    features, lod = to_frame(tables["time_profile_features"]), result.state.arrays["time_profile"]
    mine, levels = (
        (points["response"] == name).to_numpy(),
        points["environment"].fillna("").to_numpy(),
    )
    level = levels[np.argmax(lod.max(axis=1) * mine)] if environment is None else str(environment)
    if not (mine := mine & (levels == level)).any():
        return notice(ax, "The result has no such curve")
    x = features["column"].to_numpy(dtype=float)
    if has_positions(features):
        along = Genome(result)
        x = along.place(features)
        along.draw(ax)
        ax.vlines(
            along.starts, *points["time"][mine].agg(["min", "max"]), color=GREY, linewidth=0.3
        )
    order = np.argsort(x)[: np.count_nonzero(~np.isnan(x))]
    shown = x[order], points["time"][mine], lod[np.ix_(mine, order)]
    mesh = ax.pcolormesh(
        *shown,
        cmap="Blues",
        shading="nearest",
        norm=PowerNorm(0.5, vmin=0),
        rasterized=True,
        zorder=0.5,
    )
    ax.figure.colorbar(mesh, ax=ax, label="LOD", pad=0.02)
    ax.set(xlabel="Chromosome" if has_positions(features) else "Feature", ylabel="Time")
    ax.set_title(", ".join(map(label, filter(None, (name, level)))), fontsize=10, loc="left")
    return ax


def curves_by_genotype(
    features: Any,
    responses: Any,
    feature: str,
    response: str | None = None,
    *,
    time: Any,
    environment: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each genotype's mean smoothed curve with two standard errors, from the inputs of `scan`."""
    rows, ax = (
        mean_curves(features, responses, feature, response, time, environment),
        axes(ax, 6, 3.6),
    )
    _lines(ax, rows, "mean", "genotype", "environment")
    ax.set(xlabel="Time", ylabel=label(rows["response"].iloc[0], 36))
    ax.set_title(label(feature, 36), fontsize=10)
    return ax
