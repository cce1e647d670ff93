"""The data behind one pair, or behind one interaction."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import counted
from micbio.pl.chart import Axis, Chart, notice
from micbio.pl.draw import drawn
from micbio.pl.style import COLOURS, ORANGE, label, labels
from micbio.problem.frames import Shown, shown_values

_FAINT = "66"


@drawn
def trait_by_genotype(
    features: Any, responses: Any, feature: str, response: str, *, other: str | None = None
) -> Chart:
    """One response against one feature, from the inputs that `select` takes.

    Genotypes are drawn as groups, each with its mean and two standard errors, so that dominance
    shows as a bend. A sample of several founders goes under the one of which it has most. Any other
    feature is drawn as a scatter with its line. With `other`, a second marker, each of its
    genotypes has its own colour, and an interaction shows as lines that are not parallel.
    """
    y, (x, *others) = shown_values(features, responses, [feature, *[other] * bool(other)], response)
    if not y.size:
        return notice("No sample has both values")
    second, axis = (
        others[0] if others else Shown(np.zeros(y.size), [""], y),
        Axis(label(feature, 36)),
    )
    if x.names:
        counts = np.bincount(x.values.astype(int), minlength=len(x.names))
        many = len(x.names) > 5
        form = "{} ({})" if many else "{}\nn = {}"
        axis = Axis.of(list(map(form.format, labels(x.names), counts)), axis.label, 60 * many)
    size = 3.2 + bool(others) + 0.16 * len(x.names), 3.6
    chart = Chart(size, counted(y.size, "sample"), axis, Axis(label(response, 36)))
    chart.legend_title = label(other, 20) if others else ""
    width = 0.6 / len(second.names) * bool(x.names)
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, y.size) * width
    samples = pd.DataFrame({"given": x.given, "at": x.values, "y": y, "jitter": jitter})
    for at, name in enumerate(second.names):
        own, colour = samples[second.values == at], COLOURS[at % len(COLOURS)]
        shift = width * (at + 0.5 - len(second.names) / 2)
        place: dict[str, Any] = {"x": own["at"] + shift + own["jitter"], "y": own["y"]}
        chart.add("point", own[["given"]], colour=colour + _FAINT, size=3.5, **place)
        style: dict[str, Any] = {"colour": colour if others else ORANGE, "legend": label(name)}
        if x.names:
            _add_means(chart, own, x.names, shift, style)
        elif own["at"].nunique() > 1:
            ends = own["at"].agg(["min", "max"])
            line = np.polynomial.Polynomial.fit(own["at"], own["y"], 1)
            chart.add("line", x=ends, y=line(ends.to_numpy()), **style)
    return chart


def _add_means(
    chart: Chart, samples: pd.DataFrame, names: list[str], shift: float, style: dict[str, Any]
) -> None:
    means = samples.groupby("at")["y"].agg(mean="mean", se="sem", n="size")
    x, y, reach = means.index + shift, means["mean"], 2 * means["se"].fillna(0)
    about = means.assign(genotype=np.take(names, means.index.astype(int)))
    if len(names) <= 5:  # more are founders, which have no order
        chart.add("line", x=x, y=y, colour=style["colour"], guide=True)
    errors: dict[str, Any] = {"x": x, "y": y - reach, "x2": x, "y2": y + reach}
    chart.add("segment", colour="black", size=1.5, guide=True, **errors)
    chart.add("point", about, shape="diamond", x=x, y=y, size=6, **style)
