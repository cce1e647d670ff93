"""What the pictures share: Okabe and Ito's colour-blind-safe palette, axes, and safe labels."""

from __future__ import annotations

from collections.abc import Iterable

from matplotlib.axes import Axes

from micbio.results.summary import shorten

BLUE, ORANGE, SKY, GREY, PALE = "#0072B2", "#D55E00", "#56B4E9", "#666666", "#F0F0F0"
NOTHING_FOUND = "Nothing was found"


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
    return [label(name) for name in names]


def notice(ax: Axes, message: str = NOTHING_FOUND) -> Axes:
    ax.text(0.5, 0.5, message, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax
