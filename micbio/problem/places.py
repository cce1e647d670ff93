"""Where features and responses lie, with chromosome names and units settled for the whole run."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.design.genome import Genome, Windows
from micbio.core.numeric import Flags, Floats, Ints
from micbio.errors import a_few, warn
from micbio.io.genome.chromosomes import settle_names

_WINDOWS_IN_A_CHROMOSOME = 50
_WINDOW_RANGE = (10_000.0, 1_000_000.0)
_NEAR_CENTIMORGANS = 5.0


class Spans(NamedTuple):
    """One side's positions."""

    chromosome: Ints  # index in `Places.chromosomes`; -1 if unknown
    start: Floats
    end: Floats
    physical: Flags  # in base pairs


class Places(NamedTuple):
    genome: Genome
    chromosomes: list[str]  # one spelling of each
    features: Spans
    responses: Spans
    genes: Spans
    window: float | None  # None where cis cannot be told from trans
    windows: Windows | None
    why: str

    def of_responses(self, index: Ints) -> Places:
        spans, windows = Spans._make(field[index] for field in self.responses), self.windows
        if windows is not None:
            windows = windows._replace(low=windows.low[index], high=windows.high[index])
        return self._replace(responses=spans, windows=windows)


def places_of(
    annotations: list[pd.DataFrame | None],
    sizes: list[int],
    marker: Flags,
    filled: Floats,
    cis_window: Any,
) -> Places:
    """`annotations` and `sizes` are those of the features, the responses and the genes."""
    frames = [one if one is not None and "pos" in one else None for one in annotations]
    codes, names = settle_names([[] if one is None else one["chrom"] for one in frames])
    features, responses, genes = (
        _spans(frame, code, size) for frame, code, size in zip(frames, codes, sizes, strict=True)
    )
    genome = Genome(marker, features.chromosome, features.start, filled)
    window, why = _window(features, responses, names, cis_window)
    windows = None if window is None else _windows(features, responses, window)
    return Places(genome, names, features, responses, genes, window, windows, why)


def _spans(frame: pd.DataFrame | None, chromosome: Ints, size: int) -> Spans:
    if frame is None:
        nowhere = np.full(size, np.nan)
        return Spans(np.full(size, -1), nowhere, nowhere, np.zeros(size, bool))
    start = frame["pos"].to_numpy(dtype=float)
    end = frame["end"].to_numpy(dtype=float) if "end" in frame else start
    physical = (frame["unit"] == "bp").to_numpy() if "unit" in frame else np.ones(size, bool)
    return Spans(chromosome, np.fmin(start, end), np.fmax(start, end), physical)


def _placed(spans: Spans) -> Flags:
    return (spans.chromosome >= 0) & ~np.isnan(spans.start)


def _window(
    features: Spans, responses: Spans, names: list[str], asked: Any
) -> tuple[float | None, str]:
    mine, theirs = _placed(features), _placed(responses)
    if not (mine.any() and theirs.any()):
        lacking = (
            "responses" if mine.any() else "features" if theirs.any() else "features or responses"
        )
        return None, f"No position is known for the {lacking}; give them with positions."
    physical = features.physical[mine].any(), responses.physical[theirs].any()
    if physical[0] != physical[1] or not (physical[0] or asked != "auto"):
        side = "responses" if physical[0] else "features"
        why = (
            f"The {side}' positions are not in base pairs, so cis cannot be told from trans. Give "
            "physical positions with positions."
        )
    elif not np.intersect1d(features.chromosome[mine], responses.chromosome[theirs]).size:
        lists = [
            a_few(names[at] for at in np.unique(side.chromosome[_placed(side)]))
            for side in (features, responses)
        ]
        why = f"The features' chromosomes ({lists[0]}) match none of the responses' ({lists[1]})."
        warn(why)
        return (_WINDOW_RANGE[1] if asked == "auto" else float(asked)), ""
    elif asked != "auto":
        return float(asked), ""
    else:
        longest = max(
            side.end[_placed(side) & side.physical].max() for side in (features, responses)
        )
        window = _reach(longest)
        return window, (
            f"Cis is within {window / 1000:,.0f} kb of the gene, to suit chromosomes of up to "
            f"{longest / 1e6:,.1f} Mb."
        )
    warn(why)
    return None, why


def _reach(longest: float) -> float:
    """How far one place extends, in a genome whose chromosomes are up to this long."""
    return float(np.clip(float(f"{longest / _WINDOWS_IN_A_CHROMOSOME:.0e}"), *_WINDOW_RANGE))


def at_one_place(spans: Spans, some: Ints) -> Flags:
    """For each two of `some` features, whether they lie within the cis window or a few cM."""
    placed, physical = _placed(spans), spans.physical[some]
    window = _reach(spans.end[placed & spans.physical].max(initial=0))
    start = np.where(placed, spans.start, np.nan)[some]
    near = np.abs(start[:, None] - start) <= np.where(physical, window, _NEAR_CENTIMORGANS)
    chromosome = spans.chromosome[some]
    return np.asarray(near & (chromosome[:, None] == chromosome) & (physical[:, None] == physical))


def _windows(features: Spans, responses: Spans, window: float) -> Windows:
    stride = np.nanmax(np.append(features.end, responses.end)) + 2 * window + 1
    physical = features.physical[_placed(features)].any()

    def along(spans: Spans, position: Floats) -> Floats:
        known = _placed(spans) & (spans.physical == physical)
        return np.where(known, spans.chromosome * stride + position, np.nan)

    return Windows(
        along(features, features.start),
        along(responses, responses.start - window),
        along(responses, responses.end + window),
    )
