"""The report's pictures, as PNG."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from micbio import pl
from micbio.pl.dependent import between_loci
from micbio.pl.genome import has_positions
from micbio.results import Mediation, Result


class Picture(NamedTuple):
    caption: str
    png: str
    wide: bool  # its names would be too small on a phone, so it is panned


def _draw(
    plot: Callable[..., Axes],
    result: Result,
    size: tuple[float, float],
    caption: str,
    margins: tuple[float, float, float] = (0.8, 0.55, 0.35),
    right: float = 0.15,
) -> Picture:
    """`margins` are the inches at the left, below and above: a layout engine would draw twice."""
    (width, height), (left, below, above), buffer = size, margins, io.BytesIO()
    figure = Figure(size)
    ax = figure.add_subplot()
    figure.subplots_adjust(left / width, below / height, 1 - right / width, 1 - above / height)
    with warnings.catch_warnings():
        # The tables still show names that the font cannot.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        plot(result, ax=ax)
        options = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
        figure.savefig(buffer, format="png", dpi=120, **options)  # type: ignore[arg-type]
    return Picture(caption, base64.b64encode(buffer.getvalue()).decode(), plot is pl.effects)


def findings(result: Result) -> Iterator[Picture]:
    yield from _of_pairs(result) if len(result.pairs) else ()
    yield from _of_structure(result)


def _of_pairs(result: Result) -> Iterator[Picture]:
    names = result.features["feature"].head(25)
    room = 0.35 + 0.075 * min(names.str.len().max(), 26)
    placed, caption = (
        has_positions(result.features),
        "The evidence for each reported feature. Each further bit doubles it.",
    )
    if placed:
        yield _draw(pl.genome, result, (9, 3.2), caption)
    else:
        yield _draw(pl.genome, result, (9, 1.2 + 0.22 * len(names)), caption, (room, 0.55, 0.2))
    if result.n_responses > 1 and result.settings.get("method") != "cis":
        caption = "Which feature acts on which response. Red rises with the feature and blue falls."
        yield _draw(
            pl.effects, result, (9, 2.6 + 0.22 * len(names)), caption, (max(room, 1.0), 1.7, 0.35)
        )
    if placed and "cis_trans" in result.pairs:
        caption = (
            "Markers against genes. Cis effects lie on the diagonal; a vertical line is a hotspot."
        )
        yield _draw(pl.eqtl_map, result, (7.5, 8.5), caption, (0.7, 0.7, 2.4))
    if "lod" in result.pairs:
        caption = (
            "The response with the strongest pair. Each marker is tested given the other loci."
        )
        yield _draw(pl.manhattan, result, (9, 3.2), caption)
    if len(result.credible_sets):
        caption = "The strongest locus: its credible set, and where its cause lies."
        yield _draw(pl.locus, result, (7, 3.8), caption, (0.7, 0.55 if placed else 1.3, 0.35))


def _of_structure(result: Result) -> Iterator[Picture]:
    if isinstance(result, Mediation) and len(result.chains):
        caption = "The likeliest mediators. A wider line carries more of the locus's effect."
        yield _draw(pl.chains, result, (7, 5), caption, (0.2, 0.5, 0.4))
    if len(result.effect_curves):
        caption = "The strongest locus's effect over time, with two standard errors."
        yield _draw(pl.effect_curve, result, (6, 3.6), caption)
        caption = "When each part of the genome acts: the LOD of each feature alone, at each time."
        yield _draw(pl.lod_over_time, result, (9, 3.6), caption)
    if len(result.founder_effects):
        caption = "The founders' effects at the strongest locus, with two standard errors."
        yield _draw(pl.founder_effects, result, (6, 3.8), caption, (0.8, 0.8, 0.55))
        caption = "The same along its chromosome. The dashed line is the peak."
        yield _draw(pl.founder_scan, result, (8, 3.6), caption, (0.8, 0.55, 0.35), 1.7)
    if len(between_loci(result)):
        room = 0.7 if has_positions(result.interactions) else 1.5
        yield _draw(
            pl.interaction_map,
            result,
            (6, 6),
            "The pairs of loci that interact.",
            (room, room, 0.2),
        )
    if len(result.level_effects):
        caption = "The effect that differs most clearly between levels, with two standard errors."
        yield _draw(pl.level_effects, result, (6.5, 3.8), caption, (0.8, 1.1, 0.35))


def checks(result: Result) -> list[Picture]:
    return [_draw(pl.qq, result, (3.8, 3.6), "Each feature's own test, against what chance gives.")]
