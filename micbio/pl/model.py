"""Pictures of the model: its effects and its steps."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError
from micbio.pl.chart import Axis, Chart, Scale, notice
from micbio.pl.draw import drawn
from micbio.pl.style import labels, result_of
from micbio.results import Selection

_MAX_NAMED_RESPONSES = 60
_LARGEST_Z = 12.0
_BLUE_TO_RED = ("#053061", "#4393C3", "#F7F7F7", "#D6604D", "#67001F")


@drawn
def effects(result: Any, *, n_features: int = 25, key: str = "micbio") -> Chart:
    """Which of the strongest features act on which responses, coloured by `beta / se`.

    Responses are grouped by the strongest feature that acts on them. A dot marks dominance.
    """
    result = result_of(result, key)
    features = result.features["feature"].head(n_features)
    if features.empty:
        return notice()
    pairs = result.pairs[result.pairs["feature"].isin(features)]
    z = (pairs["beta"] / pairs["se"]).clip(-_LARGEST_Z, _LARGEST_Z)
    pairs = pairs.assign(row=pd.Index(features).get_indexer(pairs["feature"]), z=z)
    named = pairs["response"].nunique() <= _MAX_NAMED_RESPONSES
    pairs = pairs if named else pairs.sort_values(["row", "z"])
    (x, responses), y = pd.factorize(pairs["response"]), -pairs["row"].to_numpy()
    axis = Axis.of(labels(responses), angle=60)
    if not named:
        axis = Axis(f"{len(responses):,} responses", axis.limits, [], [])
    size = min(4 + 0.22 * len(responses), 11), 1.4 + 1.4 * named + 0.24 * len(features)
    chart = Chart(size, x=axis, y=Axis.of(labels(features), down=True))
    if len(features) < len(result.features):
        chart.title = f"The {len(features)} strongest of {len(result.features):,} features"
    limit = np.nanmax([z.abs().max(), 1.0])
    chart.scale = Scale("beta / se", np.linspace(-limit, limit, 5).tolist(), _BLUE_TO_RED)
    rows = -np.arange(0, len(features), 2)
    stripes: dict[str, Any] = {
        "x": -0.5,
        "x2": len(responses) - 0.5,
        "y": rows - 0.5,
        "y2": rows + 0.5,
    }
    chart.add("box", colour="#0000000A", guide=True, **stripes)
    corners: dict[str, Any] = {"x": x - 0.5, "x2": x + 0.5, "y": y - 0.5, "y2": y + 0.5}
    chart.add("cell", pairs[["feature", "response"]], value=pairs["z"], **corners)
    bent = np.broadcast_to(~np.isin(pairs.get("mode", "additive"), ["additive", "group"]), x.shape)
    chart.add("point", legend="not additive", shape="open", x=x[bent], y=y[bent], colour="black")
    return chart


@drawn
def description_length(result: Any, *, key: str = "micbio") -> Chart:
    """How each step of a selection shortened the description of the responses."""
    result = result_of(result, key)
    if not isinstance(result, Selection):
        raise InputError("Only a selection has steps; this is a scan.")
    if (steps := result.steps).empty:
        return notice()
    x, length = np.arange(len(steps) + 1), -np.append(0.0, steps["total_bits_saved"])
    ticks = x[:: 1 + x.size // 10].tolist()
    axes = Axis("Step", None, ticks, list(map(str, ticks))), Axis("Bits, against the empty model")
    chart = Chart((6, 3.4), "Description length", *axes)
    chart.add("line", x=x, y=length, guide=True)
    chart.add("point", steps[["feature"]], x=x[1:], y=length[1:], size=4 if x.size <= 60 else 1)
    chart.name(x[1:], length[1:], labels(steps["feature"]), 8)
    return chart
