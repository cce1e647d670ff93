"""The report's pictures, as PNG."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from micbio.pl.along import has_positions
from micbio.pl.chart import Axis, Chart
from micbio.pl.draw import CHARTS, draw, legend_columns, legend_of
from micbio.results import Mediation, Result

_WIDTH, _LETTER = 5.0, 0.068
"""In inches. At this width, a phone of 390 pixels shows a point of type as about a pixel."""


class Picture(NamedTuple):
    caption: str
    png: str
    wide: bool  # it names too many responses for a phone, so it is panned


def findings(result: Result) -> Iterator[Picture]:
    for name, caption in _captions(result):
        if not (chart := CHARTS[name](result)).notice:
            yield _picture(chart, caption, wide=name == "effects" and chart.size[0] > 8)


def checks(result: Result) -> list[Picture]:
    return [_picture(CHARTS["qq"](result), "Each feature's own test, against what chance gives.")]


def _captions(result: Result) -> Iterator[tuple[str, str]]:
    yield "genome", "The evidence for each reported feature. Each further bit doubles it."
    if result.n_responses > 1 and result.settings.get("method") != "cis":
        yield "effects", "Which feature acts on which response. Red rises with it and blue falls."
    if has_positions(result.features) and "cis_trans" in result.pairs:
        yield "eqtl_map", "Cis effects lie on the diagonal, and a vertical line is a hotspot."
    if len(result.pairs):
        yield "manhattan", "The LOD scores of the response with the strongest pair."
    yield "locus", "The strongest locus: its credible set, and where its cause lies."
    if isinstance(result, Mediation):
        yield "chains", "The likeliest mediators. A wider line carries more of the locus's effect."
        yield "mediator_scan", "How far each candidate mediator lowers the LOD of one pair."
    yield "effect_curve", "The strongest locus's effect over time, with two standard errors."
    yield "lod_over_time", "When each part of the genome acts: each feature's LOD at each time."
    yield "founder_effects", "The founders' effects at the strongest locus, with two errors."
    yield "founder_scan", "The same along its chromosome. The dashed line is the peak."
    yield "interaction_map", "The pairs of loci that interact."
    yield "level_effects", "The effect that differs most between levels, with two standard errors."


def _picture(chart: Chart, caption: str, wide: bool = False) -> Picture:
    """The margins are reckoned from the names, since a layout engine would draw twice."""
    width = chart.size[0] if wide else min(chart.size[0], _WIDTH)
    height, buffer = min(chart.size[1], 6.5), io.BytesIO()
    chart = replace(chart, size=(width, height))
    keys, columns = legend_of(chart), legend_columns(chart)
    left = 0.2 + 0.2 * bool(chart.y.label) + _longest(chart.y)
    below = 0.35 + 0.2 * bool(chart.x.label) + _longest(chart.x) * np.sin(np.radians(chart.x.angle))
    above = 0.12 + 0.22 * bool(chart.title) + 0.22 * bool(keys and not columns)
    right = 0.5 if chart.scale else 0.15 + columns * (0.4 + _LETTER * max(map(len, [*keys, ""])))
    figure = Figure(chart.size)
    ax = figure.add_subplot()
    figure.subplots_adjust(left / width, below / height, 1 - right / width, 1 - above / height)
    with warnings.catch_warnings():
        # The tables still show names that the font cannot.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(chart, ax)
        options = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
        figure.savefig(buffer, format="png", dpi=150, **options)  # type: ignore[arg-type]
    return Picture(caption, base64.b64encode(buffer.getvalue()).decode(), wide)


def _longest(axis: Axis) -> float:
    return _LETTER * max(map(len, axis.names or ["-0.00"]))
