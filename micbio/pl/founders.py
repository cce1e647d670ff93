"""The founders' effects at a locus, and along its chromosome."""

from __future__ import annotations

from typing import Any

import numpy as np

from micbio.pl.along import Along
from micbio.pl.chart import Axis, Chart, Shape, notice
from micbio.pl.draw import drawn
from micbio.pl.style import label, labels, one_pair_of, pair_title, result_of
from micbio.results.founders import colours_of
from micbio.results.state import to_frame

_NONE = "No locus has founder effects"


@drawn
def founder_effects(
    result: Any, feature: str | None = None, response: str | None = None, *, key: str = "micbio"
) -> Chart:
    """Each founder's effect at one pair's peak, with two standard errors; by default the strongest.

    Filled and open points are the likeliest split of the founders into two alleles.
    """
    result = result_of(result, key)
    if result.founder_effects.empty:
        return notice(_NONE)
    rows = one_pair_of(result.founder_effects, feature, response)
    x, y, reach = np.arange(len(rows)), rows["effect"].to_numpy(), 2 * rows["se"]
    colour, high = np.array(colours_of(list(rows["founder"]))), (rows["allele"] == 1).to_numpy()
    axes = Axis.of(labels(rows["founder"]), angle=45), Axis("Effect (filled: the high allele)")
    chart = Chart((6, 3.6), pair_title(rows), *axes)
    chart.rule(y=0)
    chart.add("segment", x=x, y=y - reach, x2=x, y2=y + reach, colour=colour, guide=True)
    shapes: dict[Shape, Any] = {"filled": high, "open": ~high}
    for shape, mine in shapes.items():
        about = rows.loc[mine, ["founder", "se"]]
        chart.add("point", about, shape=shape, x=x[mine], y=y[mine], colour=colour[mine], size=7)
    return chart


@drawn
def founder_scan(
    result: Any, feature: str | None = None, response: str | None = None, *, key: str = "micbio"
) -> Chart:
    """The founders' effects along the chromosome of one of the 24 strongest pairs."""
    result = result_of(result, key)
    if (scans := to_frame(result.state.tables["founder_scans"])).empty:
        return notice(_NONE)
    rows = one_pair_of(scans, feature, response)
    along, founders = Along(result, rows["chrom"].iloc[0]), list(rows["founder"].unique())
    chart = Chart((8, 3.6), pair_title(rows), along.axis(), Axis("Founder effect"))
    for founder, colour in zip(founders, colours_of(founders), strict=True):
        own = rows[rows["founder"] == founder].sort_values("pos")
        place: dict[str, Any] = {"x": along.place(own), "y": own["effect"]}
        chart.add(
            "line", own[["founder", "pos"]], legend=label(founder, 12), colour=colour, **place
        )
    peak = result.features[result.features["feature"] == rows["feature"].iloc[0]]
    chart.rule(dash=1, x=along.place(peak)[0])
    return chart
