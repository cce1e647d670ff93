"""Curves: a locus's effect over time, LOD over genome and time, and mean curves by genotype."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats
from micbio.pl.along import Along, has_positions
from micbio.pl.chart import Axis, Chart, Scale, notice
from micbio.pl.draw import drawn
from micbio.pl.style import (
    COLOURS,
    GREY,
    label,
    one_pair_of,
    pair_title,
    response_number,
    result_of,
)
from micbio.problem.frames import mean_curves
from micbio.results.state import to_frame

_WHITE_TO_BLUE = ("#FFFFFF", "#C6DBEF", "#6BAED6", "#2171B5", "#08306B")
_COLUMNS = 250


def _add_lines(chart: Chart, rows: pd.DataFrame, value: str, keys: list[str]) -> None:
    """A line with two standard errors for each level of two `keys`: a colour's and a dash's."""
    rows, keys = rows.reset_index(drop=True), [key for key in keys if key in rows]
    codes = [pd.factorize(rows[key])[0] for key in keys] + [np.zeros(len(rows), int)] * 2
    for (a, b), own in rows.groupby(codes[:2]):
        name = label(", ".join(str(own[key].iloc[0]) for key in keys))
        x, y, reach, colour = own["time"], own[value], 2 * own["se"], COLOURS[a % len(COLOURS)]
        chart.add("band", x=x, y=y - reach, y2=y + reach, colour=colour, guide=True)
        chart.add("line", own[[*keys, "se"]], legend=name, dash=b, x=x, y=y, colour=colour)


@drawn
def effect_curve(
    result: Any, feature: str | None = None, response: str | None = None, *, key: str = "micbio"
) -> Chart:
    """One locus's effect over time, with two standard errors; by default the strongest's."""
    result = result_of(result, key)
    if result.effect_curves.empty:
        return notice("No locus acts on a curve")
    rows = one_pair_of(result.effect_curves, feature, response)
    chart = Chart((6, 3.6), pair_title(rows), Axis("Time"), Axis("Effect"))
    chart.rule(y=0)
    _add_lines(chart, rows, "beta", ["founder", "environment"])
    return chart


@drawn
def lod_over_time(
    result: Any, response: str | None = None, environment: str | None = None, *, key: str = "micbio"
) -> Chart:
    """Each feature's LOD at each time, on the smoothed curves, with no other locus and no kinship.

    By default in the environment that has the highest LOD.
    """
    result = result_of(result, key)
    tables, name = (
        result.state.tables,
        result.responses["response"][response_number(result, response)],
    )
    if "time_profile" not in result.state.arrays:
        return notice("The result has no curves")
    points = to_frame(tables["curve_points"]).iloc[tables["time_profile_points"]["point"]]
    features, lod = to_frame(tables["time_profile_features"]), result.state.arrays["time_profile"]
    mine, levels = (points["response"] == name).to_numpy(), points["environment"].fillna("")
    level = levels.iloc[np.argmax(lod.max(axis=1) * mine)] if environment is None else environment
    if not (mine := mine & (levels == str(level)).to_numpy()).any():
        return notice("The result has no such curve")
    x, axis = features["column"].to_numpy(dtype=float), Axis("Feature")
    along = Along(result) if has_positions(features) else None
    if along:
        x, axis = along.place(features), along.axis()
    # Each stretch of the genome shows its best feature.
    stretch = np.floor(x / (np.nanmax(x) + 1e-9) * _COLUMNS)
    best = pd.DataFrame(lod[mine].T).groupby(stretch).max()
    across, up = _edges(pd.Series(x).groupby(stretch).mean()), _edges(points["time"][mine])
    title = ", ".join(map(label, filter(None, (name, level))))
    chart = Chart((9, 3.6), title, axis._replace(limits=across[[0, -1]].tolist()))
    chart.y = Axis("Time", up[[0, -1]].tolist())
    stops = max(best.to_numpy().max(), 1.0) * np.linspace(0, 1, 5) ** 2
    chart.scale = Scale("LOD", stops.tolist(), _WHITE_TO_BLUE)
    a, b = np.indices(best.shape).reshape(2, -1)
    corners: dict[str, Any] = {"x": across[a], "x2": across[a + 1], "y": up[b], "y2": up[b + 1]}
    chart.add("cell", value=best.to_numpy()[a, b], **corners)
    if along:
        starts = along.starts
        ends: dict[str, Any] = {"x": starts, "y": up[0], "x2": starts, "y2": up[-1]}
        chart.add("segment", colour=GREY, size=0.3, guide=True, **ends)
    return chart


def _edges(middles: pd.Series) -> Floats:
    values = middles.to_numpy(dtype=float)
    return np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:] + 1e-9])


@drawn
def curves_by_genotype(
    features: Any,
    responses: Any,
    feature: str,
    response: str | None = None,
    *,
    time: Any,
    environment: str | None = None,
) -> Chart:
    """Each genotype's mean smoothed curve with two standard errors, from the inputs of `scan`."""
    rows = mean_curves(features, responses, feature, response, time, environment)
    axes = Axis("Time"), Axis(label(rows["response"].iloc[0], 36))
    chart = Chart((6, 3.6), label(feature, 36), *axes)
    _add_lines(chart, rows, "mean", ["genotype", "environment"])
    return chart
