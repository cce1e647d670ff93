"""A picture as data: tables of marks, and the axes. matplotlib and ggplot2 only draw it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from micbio.pl.style import BLUE, GREY

Mark = Literal["point", "line", "segment", "band", "box", "cell", "hline", "vline", "label"]
"""Each has the columns `x` and `y`, where it needs them. A segment, box or cell reaches to `x2`
and `y2`, and a band to `y2`. A cell has a `value` and a label a `text`. A NaN breaks a line."""
Shape = Literal["filled", "open", "diamond"]


class Axis(NamedTuple):
    label: str = ""
    limits: Sequence[float] | None = None
    ticks: Sequence[float] | None = None
    names: Sequence[str] | None = None
    angle: float = 0

    @staticmethod
    def of(names: Sequence[str], label: str = "", angle: float = 0, down: bool = False) -> Axis:
        """For things at 0, 1, 2 and so on; or if `down`, at 0, -1, -2."""
        sign = -1 if down else 1
        limits = sorted((-0.6 * sign, (len(names) - 0.4) * sign))
        return Axis(label, limits, [sign * at for at in range(len(names))], list(names), angle)


class Scale(NamedTuple):
    """The colours of cells."""

    name: str
    values: Sequence[float]
    colours: Sequence[str]


class Layer(NamedTuple):
    mark: Mark
    rows: pd.DataFrame  # with `colour`, and with `size` in points
    legend: str
    shape: Shape
    dash: int  # 0 is solid
    angle: float
    guide: bool  # it is there to help reading, so a user's own style leaves it alone


@dataclass
class Chart:
    size: tuple[float, float]  # in inches
    title: str = ""
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    scale: Scale | None = None
    legend_title: str = ""
    notice: str = ""  # said in place of a picture
    layers: list[Layer] = field(default_factory=list)

    def add(
        self,
        mark: Mark,
        about: pd.DataFrame | None = None,
        *,
        legend: str = "",
        shape: Shape = "filled",
        dash: int = 0,
        angle: float = 0,
        guide: bool = False,
        **columns: Any,
    ) -> None:
        """`about` says what each mark stands for. A layer with a `legend` has one colour."""
        columns.setdefault("colour", BLUE)
        columns.setdefault("size", {"point": 4.5, "label": 7.5}.get(mark, 1.2))
        arrays = np.broadcast_arrays(*(np.atleast_1d(one) for one in columns.values()))
        rows = pd.DataFrame(dict(zip(columns, arrays, strict=True)))
        if about is not None:
            rows = about.reset_index(drop=True).join(rows)
        if len(rows):
            self.layers.append(Layer(mark, rows, legend, shape, dash, angle, guide))

    def rule(self, legend: str = "", dash: int = 0, **place: float) -> None:
        """A thin line across the picture, at `x` or at `y`."""
        mark: Mark = "hline" if "y" in place else "vline"
        style: dict[str, Any] = {"colour": GREY, "size": 0.7, **place}
        self.add(mark, legend=legend, dash=dash, guide=True, **style)

    def name(self, x: Any, y: Any, names: Sequence[str], most: int, angle: float = 0) -> None:
        """Label the first few points, each where it runs into no earlier label."""
        rows = pd.DataFrame({"x": np.asarray(x), "y": np.asarray(y), "text": list(names)})
        shown: dict[str, Any] = {str(key): one for key, one in rows.dropna().head(most).items()}
        self.add("label", angle=angle, guide=True, colour="black", **shown)

    @property
    def table(self) -> pd.DataFrame:
        """All marks but the guides."""
        parts = [
            one.rows.drop(columns=["colour", "size"]).assign(mark=one.mark, legend=one.legend)
            for one in self.layers
            if not one.guide
        ]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def notice(message: str = "Nothing was found") -> Chart:
    return Chart((5, 2), notice=message)
