"""Charts drawn with matplotlib."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.text import Text

from micbio.checks import check_choice
from micbio.pl.chart import Axis, Chart, Layer, Scale
from micbio.pl.style import GREY

CHARTS: dict[str, Callable[..., Chart]] = {}
_DASHES, _MANY_MARKS, _LEGEND_ROWS = ("-", "--", ":", "-."), 2000, 12


def drawn(make: Callable[..., Chart]) -> Callable[..., Axes]:
    """A function that makes a chart, as one that draws it on `ax`."""
    CHARTS[make.__name__] = make

    @functools.wraps(make)
    def plot(*inputs: Any, ax: Axes | None = None, **options: Any) -> Axes:
        return draw(make(*inputs, **options), ax)

    own = inspect.signature(make)
    ax = inspect.Parameter("ax", inspect.Parameter.KEYWORD_ONLY, default=None)
    vars(plot)["__signature__"] = inspect.Signature([*own.parameters.values(), ax])
    return plot


def table(picture: str, *inputs: Any, **options: Any) -> pd.DataFrame:
    """What the function named `picture` would draw from these arguments, a row for each mark."""
    check_choice("picture", picture, tuple(CHARTS))
    return CHARTS[picture](*inputs, **options).table


def draw(chart: Chart, ax: Axes | None = None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=chart.size, layout="constrained")[1]
    if chart.notice:
        ax.text(0.5, 0.5, chart.notice, ha="center", va="center", color=GREY)
        ax.set_axis_off()
        return ax
    for layer in chart.layers:
        _MARKS[layer.mark](ax, layer, chart.scale)
    _Uncrowded(ax, ax.texts, movable=True)
    _axis(ax, "x", chart.x)
    _axis(ax, "y", chart.y)
    ax.spines[["top", "right"]].set_visible(False)
    _legend(ax, chart)
    above = bool(legend_of(chart)) and not legend_columns(chart)
    ax.set_title(_text(chart.title), fontsize=10, loc="left", pad=20 if above else 6)
    return ax


def legend_of(chart: Chart) -> dict[str, Layer]:
    return {one.legend: one for one in chart.layers if one.legend}


def legend_columns(chart: Chart) -> int:
    """Of a legend that is too long for a line above the axes, and so stands beside them."""
    names = legend_of(chart)
    fits = sum(len(name) + 7 for name in names) < 14 * chart.size[0] and not chart.legend_title
    return 0 if fits else -(-len(names) // _LEGEND_ROWS)


def _text(text: str) -> str:
    """As it stands: between two dollar signs, matplotlib would read a formula."""
    return text.replace("$", r"\$")


def _axis(ax: Axes, side: str, axis: Axis) -> None:
    own = ax.xaxis if side == "x" else ax.yaxis
    own.set_label_text(_text(axis.label), fontsize=9)
    own.set_tick_params(labelsize=8)
    if axis.ticks is None:
        ax.ticklabel_format(axis="x" if side == "x" else "y", useOffset=False)
    else:
        tilted: dict[str, Any] = {"rotation": axis.angle, "ha": "right", "rotation_mode": "anchor"}
        names = [_text(name) for name in axis.names or ()]
        own.set_ticks(axis.ticks, names, **(tilted if axis.angle else {}))
        _Uncrowded(ax, () if axis.angle else own.get_ticklabels())
    if axis.limits is not None:
        ax.set(**{f"{side}lim": tuple(axis.limits)})


def _legend(ax: Axes, chart: Chart) -> None:
    keys = []
    for name, layer in legend_of(chart).items():
        style: dict[str, Any] = {"linestyle": _DASHES[layer.dash % len(_DASHES)]}
        if layer.mark == "point":
            style = {"linestyle": "", "marker": _marker(layer), "markersize": 5}
            style["fillstyle"] = "none" if layer.shape == "open" else "full"
        keys.append(Line2D([], [], color=layer.rows["colour"][0], label=_text(name), **style))
    if not keys:
        return
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": len(keys)}
    if columns := legend_columns(chart):
        place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "ncols": columns}
    spacing: dict[str, Any] = {
        "borderaxespad": 0,
        "columnspacing": 1,
        "handletextpad": 0.4,
        "handlelength": 1.6,
    }
    title: dict[str, Any] = {"title": _text(chart.legend_title), "title_fontsize": 8}
    ax.legend(handles=keys, frameon=False, fontsize=8, **place, **spacing, **title)


def _marker(layer: Layer) -> str:
    return "D" if layer.shape == "diamond" else "o"


def _points(ax: Axes, layer: Layer, _: Scale | None) -> None:
    rows, hollow = layer.rows, layer.shape == "open"
    colours = _colours(rows)
    style: dict[str, Any] = (
        {"facecolors": "white", "edgecolors": colours} if hollow else {"color": colours}
    )
    style |= {"linewidths": float(hollow), "rasterized": len(rows) > _MANY_MARKS}
    ax.scatter(rows["x"], rows["y"], rows["size"] ** 2, marker=_marker(layer), zorder=2, **style)


def _colours(rows: pd.DataFrame) -> Any:
    """One, if all are alike, which is much faster to draw."""
    return rows["colour"][0] if rows["colour"].nunique() == 1 else rows["colour"].tolist()


def _lines(ax: Axes, layer: Layer, _: Scale | None) -> None:
    rows = layer.rows
    style: dict[str, Any] = {"color": rows["colour"][0], "linewidth": rows["size"][0]}
    style["linestyle"] = _DASHES[layer.dash % len(_DASHES)]
    if layer.mark == "line":
        ax.plot(rows["x"], rows["y"], **style)
    elif layer.mark == "hline":
        ax.axhline(rows["y"][0], **style)
    else:
        ax.axvline(rows["x"][0], **style)


def _segments(ax: Axes, layer: Layer, _: Scale | None) -> None:
    ends = layer.rows[["x", "y", "x2", "y2"]].to_numpy(dtype=float).reshape(-1, 2, 2)
    style: dict[str, Any] = {
        "edgecolors": _colours(layer.rows),
        "linewidths": layer.rows["size"],
        "zorder": 2,
    }
    ax.add_collection(PolyCollection(ends, closed=False, facecolors="none", **style))
    ax.autoscale_view()


def _band(ax: Axes, layer: Layer, _: Scale | None) -> None:
    rows = layer.rows
    ax.fill_between(rows["x"], rows["y"], rows["y2"], color=rows["colour"][0], alpha=0.18, lw=0)


def _corners(rows: pd.DataFrame) -> Any:
    return rows[["x", "y", "x2", "y", "x2", "y2", "x", "y2"]].to_numpy(float).reshape(-1, 4, 2)


def _boxes(ax: Axes, layer: Layer, _: Scale | None) -> None:
    style: dict[str, Any] = {"facecolors": _colours(layer.rows), "linewidths": 0, "zorder": 0}
    ax.add_collection(PolyCollection(_corners(layer.rows), **style))
    ax.autoscale_view()


def _cells(ax: Axes, layer: Layer, scale: Scale | None) -> None:
    """With an outline, and not as an image: among thousands of columns a lone cell would vanish."""
    assert scale is not None
    norm = Normalize(scale.values[0], scale.values[-1])
    stops = list(zip(norm(np.array(scale.values)), scale.colours, strict=True))
    style: dict[str, Any] = {
        "cmap": LinearSegmentedColormap.from_list("", stops),
        "norm": norm,
        "zorder": 0.5,
    }
    style |= {"edgecolors": "face", "linewidths": 0.4, "rasterized": True}
    cells = PolyCollection(_corners(layer.rows), array=layer.rows["value"].to_numpy(), **style)
    ax.add_collection(cells)
    bar = ax.figure.colorbar(cells, ax=ax, pad=0.02, fraction=0.05)
    bar.set_label(scale.name, fontsize=9)
    bar.ax.tick_params(labelsize=8)


def _labels(ax: Axes, layer: Layer, _: Scale | None) -> None:
    style: dict[str, Any] = {
        "textcoords": "offset points",
        "ha": "center",
        "va": "bottom",
        "rotation": layer.angle,
    }
    for one in layer.rows.itertuples():
        text = ax.annotate(_text(one.text), (one.x, one.y), (0, 4), fontsize=one.size, **style)
        text.set_in_layout(False)


_MARKS: dict[str, Callable[[Axes, Layer, Scale | None], None]] = {
    "point": _points,
    "line": _lines,
    "hline": _lines,
    "vline": _lines,
    "segment": _segments,
    "band": _band,
    "box": _boxes,
    "cell": _cells,
    "label": _labels,
}


class _Uncrowded(Artist):
    """Shows each text, in order of importance, only where it runs into no other.

    It decides when the figure is drawn, so that it holds at any size.
    """

    def __init__(self, ax: Axes, texts: Iterable[Text], movable: bool = False) -> None:
        """A `movable` text may stand to either side of its point, to stay within the axes."""
        super().__init__()
        self.texts = list(texts)
        self.sides: tuple[Any, ...] = ("center", "left", "right") if movable else (None,)
        self.set(zorder=-1, in_layout=False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        taken: list[Any] = []
        frame = self.axes.bbox.padded(8)
        for text in self.texts:
            text.set_visible(True)
            for side in self.sides:
                if side:
                    text.set_horizontalalignment(side)
                box = text.get_window_extent(renderer).padded(1)
                inside = not side or (frame.x0 <= box.x0 and box.x1 <= frame.x1)
                if inside and not any(map(box.overlaps, taken)):
                    taken.append(box)
                    break
            else:
                text.set_visible(False)
