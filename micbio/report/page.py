"""Fill the report's template."""

from __future__ import annotations

from typing import NamedTuple

import jinja2
import pandas as pd

from micbio.report import loci, methods, pictures
from micbio.results import Result, profiles, summary
from micbio.runtime.files import PathLike, staged_file

_MAX_PAIRS, _MAX_ROWS, _MAX_NOTES = 2000, 500, 30
_MAX_TABLE_CHARACTERS = 400_000
"""With the limits on rows, this keeps the page quick to open."""
_FORMATS = {
    "beta": ".3g",
    **dict.fromkeys(("se", "p_value", "q_value", "p_gene"), ".2g"),
    **dict.fromkeys(("bits", "bits_saved", "net_bits", "lod", "cis_lod", "n_tests"), ".1f"),
    **dict.fromkeys(("variance_explained", "heritability", "heritability_se", "weight"), ".2f"),
    **dict.fromkeys(("pos", "set_start", "set_end", "start", "end", "distance"), ".10g"),
    **dict.fromkeys(("interval_start", "interval_end"), ".10g"),
    **dict.fromkeys(("n_responses", "set_size", "n_samples", "n_features", "rank"), ".0f"),
}
_FORMATS |= dict.fromkeys(("dominance", "effect", "mean_beta", "posterior_beta"), ".3g")
_FORMATS |= dict.fromkeys(("dominance_se", "p_differ"), ".2g")
_FORMATS |= dict.fromkeys(
    ("probability", "share", "direct", "correlation", "two_allele_share", "two_causes"), ".2f"
)
_FORMATS |= dict.fromkeys(("broad_sense_heritability", "broad_sense_heritability_of_means"), ".2f")
_FORMATS |= dict.fromkeys(("other_pos", "program", "n_members"), ".10g")
_FORMATS |= {"common_cause": ".2f", "lod_after": ".1f", "time": ".4g"}
_FURTHER = {
    "chains": "Mediators",
    "programs": "Programs of co-varying features",
    "backgrounds": "What each block explains as a whole",
    "interactions": "Interactions",
    "level_effects": "Effects by level",
    "founder_effects": "Founder effects",
}
_HIDDEN = ["column", "coding"]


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
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("micbio.report"), autoescape=True, trim_blocks=True
    )
    features, responses, inflation = result.features, result.responses, _inflation(result)
    if "variance_explained" in responses:
        responses = responses.sort_values("variance_explained", ascending=False, kind="stable")
    paragraph, references = methods.paragraph(result)
    return environment.get_template("report.html").render(
        title=title,
        method=summary.title(result),
        findings=summary.findings(result),
        loci=list(loci.strongest(result)),
        pictures=list(pictures.findings(result)),
        caution=methods.caution(result) if len(result.pairs) else "",
        posterior="probability" in result.pairs,
        cautions=result.state.info.get("cautions", []),
        further=[
            (name, title, _view(table.head(_MAX_ROWS), len(table)))
            for name, title in _FURTHER.items()
            if len(table := getattr(result, name, pd.DataFrame()))
        ],
        choices=summary.choice_lines(result, every=True),
        notes=summary.note_lines(result, _MAX_NOTES, names=20),
        inflation=inflation,
        checks=pictures.checks(result) if inflation else [],
        methods=paragraph,
        references=references,
        settings={name: value for name, value in result.settings.items() if value is not None},
        pairs=_view(result.pairs.nlargest(_MAX_PAIRS, "bits"), len(result.pairs)),
        features=_view(
            features.head(_MAX_ROWS).drop(columns=["bits_saved"] * ("bits" in features)),
            len(features),
        ),
        candidates=_view(result.candidates.head(_MAX_ROWS), len(result.candidates)),
        responses=_view(responses.head(_MAX_ROWS), len(responses)),
    )


def _inflation(result: Result) -> str:
    if (found := profiles.quantiles(result.state)) is None:
        return ""
    text = (
        f"Tested one at a time, the features have an inflation factor of λ = {found.inflation:.2f}"
    )
    if (left := result.state.info["residual_inflation"]) is not None:
        text += f"; given the chosen ones it is {left:.2f}"
    return text + (
        ". Chance gives 1. Unmodelled relatives or batches raise it; so do true effects, where "
        "linkage is long."
    )


def _view(frame: pd.DataFrame, total: int) -> TableView:
    frame = frame.drop(columns=_HIDDEN, errors="ignore").dropna(axis=1, how="all")
    rows, budget = [], _MAX_TABLE_CHARACTERS
    formats = [_FORMATS.get(name, ".2g" if frame[name].dtype.kind == "f" else "") for name in frame]
    for values in frame.itertuples(index=False):
        row = tuple(
            "" if pd.isna(value) else format(value, form)
            for form, value in zip(formats, values, strict=True)
        )
        budget -= sum(map(len, row))
        if budget < 0:
            break
        rows.append(row)
    return TableView([(name, name in _FORMATS) for name in frame], rows, total)
