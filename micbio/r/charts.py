"""Charts as the plain lists that `draw.R` in the R package reads."""

from __future__ import annotations

import inspect
from typing import Any

import pandas as pd

from micbio.errors import InputError
from micbio.pl.draw import CHARTS, legend_columns
from micbio.r.objects import as_input, numbered_from_one, result_from, scalar


def describe_chart(picture: Any, options: Any, state: Any = None, **data: Any) -> dict[str, Any]:
    make = CHARTS[scalar(picture)]
    given = {name: one for name, one in scalar(options).items() if one is not None}
    if unused := given.keys() - inspect.signature(make).parameters.keys():
        raise InputError(f"This type of plot takes no {' and no '.join(sorted(unused))}.")
    inputs = [as_input(one, role) for role, one in data.items()] or [result_from(state)]
    chart = make(*inputs, **given)
    # A user's colours take the places of the chart's own, in turn.
    own = [None if one.guide else one.rows["colour"][0][:7] for one in chart.layers]
    series = pd.factorize(pd.Series(own, dtype=object))[0] + 1
    return {
        **{key: getattr(chart, key) for key in ("title", "legend_title", "notice")},
        "x": chart.x._asdict(),
        "y": chart.y._asdict(),
        "scale": chart.scale and chart.scale._asdict(),
        "table": numbered_from_one(chart.table),
        "layers": [
            one._asdict() | {"series": int(number)}
            for one, number in zip(chart.layers, series, strict=True)
        ],
        "legend_place": "right" if legend_columns(chart) or chart.scale else "top",
    }
