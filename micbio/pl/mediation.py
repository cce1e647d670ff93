"""From marker to mediator to response."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError
from micbio.pl.along import Along, has_positions
from micbio.pl.chart import Axis, Chart, notice
from micbio.pl.draw import drawn
from micbio.pl.style import BLUE, ORANGE, labels, one_pair_of, pair_title, result_of
from micbio.results import Mediation

_LIKELY = 0.1


def _mediation(result: Any, key: str) -> Mediation:
    result = result_of(result, key)
    if not isinstance(result, Mediation):
        raise InputError("Only a result of mediate has chains.")
    return result


@drawn
def chains(result: Any, *, n_chains: int = 15, key: str = "micbio") -> Chart:
    """The likeliest chains. A line's width is the share of the effect that the mediator carries."""
    found = _mediation(result, key).chains
    found = found[found["probability"] >= _LIKELY].nlargest(n_chains, "probability")
    if found.empty:
        return notice("No mediator stands out")
    nodes, heights = ["feature", "mediator", "response"], []
    found = found.sort_values(nodes[:2], kind="stable")
    axes = Axis.of(["Locus", "Mediator", "Response"]), Axis("", (-1, 0.1), [], [])
    chart = Chart((7, 1.6 + 0.32 * len(found)), "", *axes)
    for x, column in enumerate(nodes):
        codes, names = pd.factorize(found[column])
        y = -(np.arange(len(names)) + 0.5) / len(names)
        heights.append(y[codes])
        chart.add("point", x=x, y=y, colour="black", guide=True)
        chart.name(0 * y + x, y, labels(names, 20), len(names))
    sure, width = found["probability"].to_numpy() > 0.5, 0.5 + 4 * found["share"].abs().clip(0, 1)
    for mine, colour, name in ((~sure, ORANGE, "0.1 to 0.5"), (sure, BLUE, "probability over 0.5")):
        about = found.loc[mine, [*nodes, "probability", "share"]]
        for x in (0, 1):
            ends: dict[str, Any] = {
                "x": x,
                "y": heights[x][mine],
                "x2": x + 1,
                "y2": heights[x + 1][mine],
            }
            chart.add("segment", about, legend=name, colour=f"{colour}88", size=width[mine], **ends)
    return chart


@drawn
def mediator_scan(
    result: Any, feature: str | None = None, response: str | None = None, *, key: str = "micbio"
) -> Chart:
    """One pair's LOD with each candidate mediator held fixed; by default the likeliest chain's.

    The candidates are those that follow the locus. A mediator takes the LOD nearly to zero.
    """
    result = _mediation(result, key)
    if result.mediator_scans.empty:
        return notice("No candidate mediator follows a locus")
    rows = one_pair_of(result.mediator_scans, feature, response).sort_values("lod_after")
    before = rows["lod"].iloc[0]
    top = 1.1 * max(before, rows["lod_after"].max())
    chart = Chart((7, 3.6), pair_title(rows), y=Axis("LOD, given the candidate", (0, top)))
    if has_positions(rows) and rows["pos"].notna().all():
        along = Along(result)
        chart.x, x = along.axis("Candidate's chromosome"), along.place(rows)
        along.shade(chart, top)
    else:
        x = rows["mediator"].rank().to_numpy()
        chart.x = Axis("Candidates, by name", (0, x.size + 1), [], [])
    chart.rule("LOD of the locus alone", dash=1, y=before)
    colour = np.where(rows["probability"] > 0.5, ORANGE, BLUE)
    about = rows[["mediator", "probability"]]
    chart.add("point", about, x=x, y=rows["lod_after"], colour=colour)
    chart.name(x, rows["lod_after"], labels(rows["mediator"], 20), 3)
    return chart
