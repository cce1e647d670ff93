"""Fill the report's template."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jinja2
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from micbio import pl
from micbio.errors import a_few, counted
from micbio.pl.genome import has_positions
from micbio.report import methods
from micbio.results import Result, Selection, summary
from micbio.run.files import PathLike, staged_file

_MAX_ROWS = 10_000
_MAX_TABLE_CHARACTERS = 700_000
"""With markup and the pictures, this keeps the page under 5 MB."""
_MAX_NOTES = 30
_FORMATS = {
    "beta": ".3g",
    **dict.fromkeys(("se", "p_value", "q_value"), ".2g"),
    **dict.fromkeys(("bits", "bits_saved"), ".1f"),
    **dict.fromkeys(("pos", "set_start", "set_end"), ".10g"),
    **dict.fromkeys(("n_responses", "set_size"), "d"),
}


class Picture(NamedTuple):
    caption: str
    png: str


class TableView(NamedTuple):
    columns: list[tuple[str, bool]]  # name, and whether it is numeric
    rows: list[tuple[str, ...]]
    total: int


def write(result: Result, path: PathLike, *, title: str = "micbio report") -> None:
    """Write the page to `path`. It needs no other file and no network."""
    page = render(result, title=title)
    with staged_file(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def render(result: Result, *, title: str = "micbio report") -> str:
    """The page as text."""
    pairs = result.pairs.nlargest(_MAX_ROWS, "bits").drop(
        columns=["p_rank", "shared"], errors="ignore"
    )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("micbio.report"), autoescape=True, trim_blocks=True
    )
    return environment.get_template("report.html").render(
        title=title,
        method=summary.title(result),
        findings=summary.findings(result),
        highlights=list(_highlights(result)),
        caution=methods.caution(result) if len(pairs) else "",
        pictures=list(_pictures(result)),
        features=_view(
            result.features.head(_MAX_ROWS // 10), len(result.features), _MAX_TABLE_CHARACTERS // 5
        ),
        pairs=_view(pairs, len(result.pairs), _MAX_TABLE_CHARACTERS),
        notes=summary.note_lines(result, _MAX_NOTES, names=20),
        methods=methods.paragraph(result),
        settings={name: value for name, value in result.settings.items() if value is not None},
    )


def _highlights(result: Result) -> Iterator[tuple[str, str]]:
    strongest = summary.strongest_responses(result, 5)
    for feature, best in zip(result.features.itertuples(), strongest, strict=False):
        text = f"acts on {counted(feature.n_responses, 'response')}, most clearly {a_few(best)}."
        if getattr(feature, "set_size", 0) > 1:
            text += f" {counted(feature.set_size - 1, 'other feature')} could stand in for it."
        yield feature.feature, text


def _pictures(result: Result) -> Iterator[Picture]:
    def draw(plot: Callable[..., Axes], width: float, height: float, caption: str) -> Picture:
        figure, buffer = Figure((width, height), layout="constrained"), io.BytesIO()
        with warnings.catch_warnings():
            # The tables still show names that the font cannot.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            plot(result, ax=figure.subplots())
            figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
        return Picture(caption, base64.b64encode(buffer.getvalue()).decode())

    if result.pairs.empty:
        return
    rows, placed = min(len(result.features), 25), has_positions(result.features)
    yield draw(
        pl.genome,
        9,
        3.2 if placed else 1.2 + 0.22 * rows,
        "The evidence for each reported feature. Each further bit doubles it.",
    )
    yield draw(
        pl.effects,
        9,
        2.6 + 0.22 * rows,
        "Which feature acts on which response. Red rises with the feature and blue falls.",
    )
    if placed and has_positions(result.responses):
        yield draw(
            pl.eqtl_map,
            7.5,
            8,
            "Markers against genes. Cis effects lie on the diagonal; a vertical line is a hotspot.",
        )
    if len(result.credible_sets):
        yield draw(
            pl.locus,
            7,
            3.2,
            "The features that could stand in for the strongest. The cause itself may lie "
            "between markers.",
        )
    if isinstance(result, Selection):
        yield draw(
            pl.description_length,
            7,
            3.2,
            "The search stops when no step shortens the description of the responses.",
        )


def _view(frame: pd.DataFrame, total: int, budget: int) -> TableView:
    frame = frame.dropna(axis=1, how="all")
    rows = []
    for values in frame.itertuples(index=False):
        row = tuple(
            "" if pd.isna(value) else format(value, _FORMATS.get(name, ""))
            for name, value in zip(frame, values, strict=True)
        )
        budget -= sum(map(len, row))
        if budget < 0:
            break
        rows.append(row)
    return TableView([(name, name in _FORMATS) for name in frame], rows, total)
