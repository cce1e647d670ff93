"""What the pictures share: Okabe and Ito's colour-blind-safe palette, axes, and safe labels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text

from micbio.errors import InputError, a_few
from micbio.results import Result, storage
from micbio.results.result import from_state
from micbio.results.state import to_frame
from micbio.results.summary import shorten, unit_for

BLUE, ORANGE, SKY, GREY, PALE = "#0072B2", "#D55E00", "#56B4E9", "#666666", "#F0F0F0"
COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", SKY, "#E69F00", "#555555", "#882255")
NOTHING_FOUND = "Nothing was found"


def result_of(source: Any, key: str) -> Result:
    """A result, or the one that `tl` stored in an AnnData."""
    if isinstance(source, Result):
        return source
    if not hasattr(source, "uns"):
        raise InputError(f"A picture needs a result or an AnnData, not {type(source).__name__}.")
    if key not in source.uns:
        raise InputError(f"The AnnData has no uns[{key!r}]. Run micbio.tl.select or tl.scan first.")
    return from_state(storage.from_uns(source.uns[key], f"uns[{key!r}]"))


def response_number(result: Result, response: str | None) -> int:
    """By default that of the strongest pair."""
    names = pd.Index(result.responses["response"])
    if response is None:
        pairs = result.pairs
        return 0 if pairs.empty else int(names.get_loc(pairs["response"][pairs["bits"].idxmax()]))
    if str(response) not in names:
        raise InputError(f"There is no response {response!r}; the result has {a_few(names)}.")
    return int(names.get_loc(str(response)))


def one_pair_of(table: pd.DataFrame, feature: str | None, response: str | None) -> pd.DataFrame:
    """The rows of the table's first pair that fits."""
    fits = table
    for column, name in (("feature", feature), ("response", response)):
        if name is not None:
            if not (fits[column] == str(name)).any():
                raise InputError(
                    f"There is nothing to draw for the {column} {name!r}; there is for "
                    f"{a_few(fits[column].unique())}."
                )
            fits = fits[fits[column] == str(name)]
    first = fits.iloc[0]
    return fits[(fits["feature"] == first["feature"]) & (fits["response"] == first["response"])]


def along_unit(result: Result, chrom: str, end: float) -> tuple[str, float, str]:
    """A chromosome's settled name, and the scale and the unit in which the summary speaks of it."""
    table = to_frame(result.state.tables["chromosomes"]).set_index("chrom")
    name, unit = table.loc[chrom, ["name", "unit"]] if chrom in table.index else (chrom, "bp")
    return name, *unit_for(unit, end)


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(name: object, width: int = 26) -> str:
    """A name as it stands: between two dollar signs, matplotlib would read it as a formula."""
    return shorten(str(name), width).replace("$", r"\$")


def labels(names: Iterable[object]) -> list[str]:
    """Names that would be cut to the same text keep their ends instead."""
    whole = list(map(str, names))
    short = [label(name) for name in whole]
    alike = pd.Index(short).duplicated(keep=False)
    return [
        label(f"{name[:8]}...{name[-15:]}") if same and len(name) > 26 else cut
        for name, cut, same in zip(whole, short, alike, strict=True)
    ]


def notice(ax: Axes, message: str = NOTHING_FOUND) -> Axes:
    ax.text(0.5, 0.5, message, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


class Uncrowded(Artist):
    """Shows each label, in order of importance, only where it runs into no other.

    It decides when the figure is drawn, so that it holds at any size.
    """

    def __init__(
        self, ax: Axes, texts: Iterable[Text], most: int = 1000, sides: tuple[Any, ...] = ()
    ) -> None:
        """With `sides`, a label may take any of those alignments, and must stay within the axes."""
        super().__init__()
        self.texts, self.most, self.sides = list(texts), most, sides
        for text in self.texts if sides else ():
            text.set_in_layout(False)
        self.set(zorder=-1, in_layout=False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        taken: list[Any] = []
        frame = self.axes.bbox.padded(8)
        for text in self.texts:
            text.set_visible(len(taken) < self.most)
            for side in (self.sides or (None,)) if text.get_visible() else ():
                if side:
                    text.set_horizontalalignment(side)
                box = text.get_window_extent(renderer).padded(1)
                inside = not side or (frame.x0 <= box.x0 and box.x1 <= frame.x1)
                if inside and not any(map(box.overlaps, taken)):
                    taken.append(box)
                    break
            else:
                text.set_visible(False)


def name_points(
    ax: Axes, x: Any, y: Any, names: Iterable[object], most: int, upright: bool = False
) -> None:
    """Label the highest points."""
    points = pd.DataFrame({"x": x, "y": y, "name": list(names)}).dropna().nlargest(4 * most, "y")
    style: dict[str, Any] = {
        "textcoords": "offset points",
        "va": "bottom",
        "fontsize": 7.5,
        "rotation": 90 * upright,
    }
    texts = [
        ax.annotate(label(one.name, 20), (one.x, one.y), (0, 4), **style)
        for one in points.itertuples(index=False)
    ]
    Uncrowded(ax, texts, most, ("center",) if upright else ("center", "left", "right"))
