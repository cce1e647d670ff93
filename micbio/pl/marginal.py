"""Pictures of the marginal tests: LOD curves along the genome, and all p-values against chance."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError
from micbio.options import listed
from micbio.pl.along import Along, has_positions
from micbio.pl.chart import Axis, Chart, notice
from micbio.pl.draw import drawn
from micbio.pl.style import COLOURS, GREY, ORANGE, label, labels, response_number, result_of
from micbio.results import Result, profiles


@drawn
def manhattan(
    result: Any, response: Any = None, *, chrom: Any = None, n_labels: int = 6, key: str = "micbio"
) -> Chart:
    """LOD scores along the genome, or along one `chrom`: a curve in a cross, points in a panel.

    `response` is one name or several, and by default that of the strongest pair. The dashed line is
    the 5% genome-wide threshold for one trait alone. A reported pair that stands under the line
    draws on other responses. Of very many features a sample is drawn.
    """
    result = result_of(result, key)
    numbers = [response_number(result, one) for one in listed(response) or [None]]
    names = result.responses["response"][numbers].tolist()
    curves = [profiles.profile(result.state, number) for number in numbers]
    if "lod" not in result.pairs or not (len(result.pairs) or any(map(len, curves))):
        return notice("This result kept no LOD scores for the response")
    placed = has_positions(curves[0]) or has_positions(result.pairs)
    if chrom is not None and not placed:
        raise InputError("chrom needs the features' positions; give them with `positions`.")
    along = Along(result, chrom) if placed else None
    curves = [_placed(one, along) for one in curves]
    hits = [_placed(_reported(result, *one), along) for one in zip(names, curves, strict=True)]
    threshold = max(profiles.lod_threshold(result.state, number) for number in numbers)
    top = 1.15 * np.max(np.concatenate([[threshold], *(one["lod"] for one in curves + hits)]))
    x = along.axis() if along else Axis("Feature, in the input's order")
    chart, alone = Chart((9, 3.4), x=x, y=Axis("LOD", (0, top))), len(names) == 1
    if along:
        along.shade(chart, top)
    if alone:
        chart.title = label(names[0], 40) + " (reported pairs alone)" * curves[0].empty
    for at, (name, curve, own) in enumerate(zip(labels(names), curves, hits, strict=True)):
        colour = COLOURS[at % len(COLOURS)]
        smooth = profiles.is_smooth(curve["lod"].to_numpy())
        add_lod(chart, curve.assign(response=names[at]), smooth, colour, "" if alone else name)
        style: dict[str, Any] = (
            {"legend": "reported", "colour": ORANGE} if alone else {"colour": colour}
        )
        chart.add("point", own.filter(_ABOUT), x=own["x"], y=own["lod"], **style)
    chart.rule(f"5% genome-wide, LOD {threshold:.1f}", dash=1, y=threshold)
    named = pd.concat(hits).sort_values("lod", ascending=False).drop_duplicates("feature")
    chart.name(named["x"], named["lod"], labels(named["feature"], 20), n_labels)
    return chart


_ABOUT = ["feature", "response", "chrom", "pos"]


def _placed(rows: pd.DataFrame, along: Along | None) -> pd.DataFrame:
    if rows.empty:
        return rows.assign(x=np.empty(0))
    x = along.place(rows) if along else rows["column"]
    return rows.assign(x=x).dropna(subset="x").sort_values("x", kind="stable")


def _reported(result: Result, response: str, curve: pd.DataFrame) -> pd.DataFrame:
    """Each stands on the curve, where that has its feature."""
    pairs = result.pairs[result.pairs["response"] == response]
    column = pairs["feature"].map(result.features.set_index("feature")["column"])
    height = column.map(curve.set_index("column")["lod"]).astype(float).fillna(pairs["lod"])
    return pairs.assign(column=column, lod=height)


def add_lod(chart: Chart, rows: pd.DataFrame, smooth: bool, colour: str, legend: str) -> None:
    """`rows` are a profile in the order of its column `x`."""
    if not smooth:
        place: dict[str, Any] = {"x": rows["x"], "y": rows["lod"]}
        chart.add("point", rows.filter(_ABOUT), legend=legend, colour=colour, size=2, **place)
        return
    for _, own in rows.groupby(rows.get("chrom", pd.Series(0, rows.index)), dropna=False):
        chart.add(
            "line", own.filter(_ABOUT), legend=legend, x=own["x"], y=own["lod"], colour=colour
        )


@drawn
def qq(result: Any, response: str | None = None, *, key: str = "micbio") -> Chart:
    """Marginal p-values against chance, with the inflation factor λ; by default of all responses.

    Confounding raises λ above 1. So do true effects where linkage is long, as it is in a cross.
    """
    result = result_of(result, key)
    number = None if response is None else response_number(result, response)
    if (found := profiles.quantiles(result.state, number)) is None:
        return notice("This result kept no p-values for the response")
    name = "All responses" if response is None else label(response)
    axes = Axis("Expected -log10 p"), Axis("Observed -log10 p")
    chart, ends = Chart((3.8, 3.6), f"{name}: inflation {found.inflation:.2f}", *axes), [0.0]
    ends.append(found.expected.max())
    chart.add("line", x=ends, y=ends, colour=GREY, size=0.8, guide=True)
    chart.add("point", x=found.expected, y=found.observed, size=2.5)
    return chart
