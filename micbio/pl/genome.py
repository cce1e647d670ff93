"""Pictures of the reported features along the genome."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError, counted
from micbio.pl.along import Along, has_positions
from micbio.pl.chart import Axis, Chart, notice
from micbio.pl.draw import drawn
from micbio.pl.style import BLUE, ORANGE, SKY, labels, result_of
from micbio.results.summary import evidence

_MAX_BARS = 25


@drawn
def genome(result: Any, *, n_labels: int = 8, key: str = "micbio") -> Chart:
    """The evidence for each feature, along the genome; as bars if positions are unknown."""
    result = result_of(result, key)
    features, measure = result.features, evidence(result).capitalize()
    if features.empty:
        return notice()
    about, bits = features.filter(["feature", "chrom", "pos"]), features["bits_saved"]
    if not has_positions(features):
        top, y = about.head(_MAX_BARS), -np.arange(min(len(about), _MAX_BARS))
        names = Axis.of(labels(top["feature"]), down=True)
        chart = Chart((7, 1.2 + 0.22 * len(top)), x=Axis(measure), y=names)
        chart.add("segment", top, x=0.0, y=y, x2=bits.head(_MAX_BARS), y2=y, size=9)
        return chart
    along, top_bits, few = Along(result), 1.15 * max(bits.max(), 1e-9), len(bits) < 300
    x = along.place(features)
    unplaced = int(np.isnan(x).sum())
    note = f" ({counted(unplaced, 'feature')} without a position left out)" * bool(unplaced)
    chart = Chart((9, 3.2), x=along.axis(f"Chromosome{note}"), y=Axis(measure, (0, top_bits)))
    along.shade(chart, top_bits)
    chart.add("segment", x=x, y=0.0, x2=x, y2=bits, colour=SKY, size=1 if few else 0.4, guide=True)
    chart.add("point", about, x=x, y=bits, size=4.5 if few else 2)
    chart.name(x, bits, labels(features["feature"], 20), n_labels)
    return chart


@drawn
def eqtl_map(result: Any, *, n_hotspots: int = 8, key: str = "micbio") -> Chart:
    """Each pair at its marker's and its gene's position, with the genes for each marker on top.

    Cis effects lie on the diagonal, and a hotspot is a vertical line.
    """
    result = result_of(result, key)
    if result.pairs.empty:
        return notice()
    if not (has_positions(result.features) and "cis_trans" in result.pairs):
        raise InputError(
            "The eQTL map needs the positions of features and responses; give them with "
            "`positions`."
        )
    along, pairs = Along(result), result.pairs
    features = result.features.sort_values("n_responses", ascending=False, kind="stable")
    most, floor, genes = features["n_responses"].max(), 1.03 * along.total, along.axis()
    heights = floor + 0.2 * along.total * features["n_responses"] / most
    ticks, names = [*(genes.ticks or ()), heights.max()], [*(genes.names or ()), f"{most:,} genes"]
    y = Axis("Gene's chromosome", (0, 1.5 * along.total), ticks, names)
    chart = Chart((7, 8.2), x=along.axis("Marker's chromosome"), y=y)
    for upright in (False, True):
        along.shade(chart, along.total, upright)
    homes = pd.Series(along.place(result.responses), result.responses["response"])
    size = float(np.clip(20000 / len(pairs), 0.6, 14)) ** 0.5
    for kind, colour in (("trans", BLUE), ("cis", ORANGE)):
        mine = pairs[pairs["cis_trans"] == kind]
        place: dict[str, Any] = {"x": along.place(mine), "y": homes[mine["response"]]}
        about, name = mine[["feature", "response"]], f"{kind} ({len(mine):,})"
        chart.add("point", about, legend=name, colour=colour, size=size, **place)
    x = along.place(features)
    chart.add("segment", features[["feature", "n_responses"]], x=x, y=floor, x2=x, y2=heights)
    chart.name(x, heights, labels(features["feature"], 20), n_hotspots, angle=90)
    return chart
