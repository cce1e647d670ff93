"""One locus: the LOD around it, its credible set, each response's interval, and the genes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from micbio.errors import InputError, a_few, counted
from micbio.pl.along import Along, has_positions
from micbio.pl.chart import Axis, Chart, notice
from micbio.pl.draw import drawn
from micbio.pl.marginal import add_lod
from micbio.pl.style import BLUE, GREY, ORANGE, SKY, label, labels, response_number, result_of
from micbio.results import Result, profiles

_MAX_BARS, _MAX_GENES, _MAX_RESPONSES, _LANES = 25, 150, 5, 4
_ROW = 0.11
"""The height of a row under the curve, as a share of the curve's."""


@drawn
def locus(result: Any, feature: str | None = None, *, key: str = "micbio") -> Chart:
    """The LOD of one locus's strongest response; by default of the strongest locus.

    The members of the credible set are coloured by their linkage with the lead, and their area is
    their probability. Under them are the 95% intervals of the cause on the strongest responses, and
    the genes. A member that the result's LOD curve skips stands at its r² times the lead's LOD.
    Without positions, the members' probabilities are drawn.
    """
    result = result_of(result, key)
    sets, names = result.credible_sets, result.features["feature"]
    if feature is None and sets.empty:
        return notice("No credible sets")
    feature = names[names.isin(sets["feature"])].iloc[0] if feature is None else feature
    members, pairs = (one[one["feature"] == feature] for one in (sets, result.pairs))
    if members.empty:
        raise InputError(
            f"{feature!r} has no credible set; those that do are "
            f"{a_few(sets['feature'].unique()) or 'none'}."
        )
    if "response" in members:  # a cis scan has a set for each gene
        members = members[members["response"] == members["response"].iloc[0]]
    title = f"{label(feature)}: {counted(len(members), 'feature')} in the 95% credible set"
    if has_positions(pairs) and "lod" in pairs:
        return _on_the_map(result, members, pairs.nlargest(_MAX_RESPONSES, "bits"), title)
    shown = members.head(_MAX_BARS)
    x, y = np.arange(len(shown)), shown["probability"]
    chart = Chart((7, 3.8), title, Axis.of(labels(shown["member"]), angle=45), Axis("Probability"))
    chart.add("segment", x=x, y=0.0, x2=x, y2=y, colour=GREY, size=0.7, guide=True)
    colour = np.where(shown["member"] == feature, ORANGE, BLUE)
    chart.add("point", shown[["member"]], x=x, y=y, colour=colour)
    return chart


def _on_the_map(result: Result, members: pd.DataFrame, pairs: pd.DataFrame, title: str) -> Chart:
    lead = pairs.iloc[0]
    along = Along(result, lead["chrom"])
    members = members.assign(x=along.place(members)).dropna(subset="x")
    spans = pairs.reindex(columns=["response", "chrom", "interval_start", "interval_end"]).dropna()
    start, end = (along.place(spans, side) for side in ("interval_start", "interval_end"))
    reach = np.concatenate([members["x"], start, end])
    margin = max(0.4 * np.ptp(reach), 0.004 * along.total)
    limits = max(reach.min() - margin, 0), reach.max() + margin
    curve = profiles.profile(result.state, response_number(result, lead["response"]))
    curve = curve.assign(x=along.place(curve), response=lead["response"]).dropna(subset="x")
    curve = curve.sort_values("x", kind="stable")
    smooth = profiles.is_smooth(curve["lod"].to_numpy())
    first, last = curve["x"].searchsorted(limits)
    curve = curve.iloc[max(first - 1, 0) : last + 1]
    height = members["pos"].map(curve.groupby("pos")["lod"].max()).astype(float)
    linkage = members.reindex(columns=["linkage"])["linkage"].fillna(1.0)
    members["y"] = height.fillna(linkage * lead["lod"])
    top = max(np.append(curve["lod"], members["y"]).max(), 1.0)
    chart = Chart((7, 4.6), title, along.axis()._replace(limits=limits))
    add_lod(chart, curve, smooth, "#999999", "")
    _add_members(chart, members, lead["feature"])
    rows = -top * _ROW * (1.0 + np.arange(len(spans)))
    chart.add("segment", spans, legend="95% interval", x=start, y=rows, x2=end, y2=rows, size=3)
    floor = _add_genes(chart, result, lead["feature"], along, rows.min(initial=0), top * _ROW)
    ticks = [one for one in MaxNLocator(4).tick_values(0, top) if one <= 1.1 * top]
    names = [*(f"{one:g}" for one in ticks), *labels(spans["response"], 14)]
    limits = floor - top * _ROW / 2, 1.1 * top
    chart.y = Axis(f"LOD of {label(lead['response'], 20)}", limits, [*ticks, *rows], names)
    chart.rule(y=0)
    return chart


def _add_members(chart: Chart, members: pd.DataFrame, lead: str) -> None:
    chosen = members["member"] == lead
    close = members.reindex(columns=["linkage"])["linkage"]
    kinds = {
        "lead": (chosen, ORANGE),
        "r2 over 0.8": (~chosen & (close >= 0.8), "#E69F00"),
        "r2 under 0.8": (~chosen & (close < 0.8), SKY),
        "in the set": (~chosen & close.isna(), SKY),
    }
    for name, (mine, colour) in kinds.items():
        own = members[mine]
        about, size = own.drop(columns=["x", "y"]), 3.5 + 6 * np.sqrt(own["probability"])
        chart.add("point", about, legend=name, x=own["x"], y=own["y"], colour=colour, size=size)


def _add_genes(
    chart: Chart, result: Result, feature: str, along: Along, above: float, step: float
) -> float:
    """In lanes under the height `above`. Returns that of the last."""
    genes = result.candidates[result.candidates["feature"] == feature].head(_MAX_GENES)
    if genes.empty:
        return above
    low, high = chart.x.limits or (0, along.total)
    genes = genes[(along.place(genes, "start") < high) & (along.place(genes, "end") > low)]
    start, end = (along.place(genes, side) for side in ("start", "end"))
    y = above - 1.15 * step * (1.2 + start.argsort().argsort() % _LANES)
    chart.add("segment", genes[["gene"]], x=start, y=y, x2=end, y2=y, colour=GREY, size=3)
    middle = np.clip((start + end) / 2, low, high)
    chart.name(middle, y, labels(genes["gene"], 16), _MAX_GENES)
    return float(y.min(initial=above))
