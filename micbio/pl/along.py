"""Places on an axis: the chromosomes end to end, or one alone in its own unit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, a_few
from micbio.io.genome.chromosomes import natural
from micbio.pl.chart import Axis, Chart
from micbio.pl.style import label, labels
from micbio.results import Result
from micbio.results.state import to_frame
from micbio.results.summary import unit_for

_SHADE = "#00000009"


def has_positions(table: pd.DataFrame) -> bool:
    return "pos" in table and bool(table["pos"].notna().any())


class Along:
    def __init__(self, result: Result, chrom: Any = None) -> None:
        table = to_frame(result.state.tables["chromosomes"]).dropna()
        self._names = dict(zip(table["chrom"], table["name"], strict=True))
        longest, self._scale, self.unit = table.groupby("name")["end"].max(), 1.0, ""
        if chrom is not None:
            name = self._names.get(str(chrom), str(chrom))
            if name not in longest.index:
                raise InputError(f"There is no chromosome {chrom!r}; {a_few(longest.index)} are.")
            unit = table["unit"][table["name"] == name].iloc[0]
            longest, (self._scale, self.unit) = longest[[name]], unit_for(unit, longest[name])
        self.lengths = longest[sorted(longest.index, key=natural)] / self._scale
        self.lengths += 0.002 * self.lengths.sum() + 1e-9
        self.starts, self.total = self.lengths.cumsum() - self.lengths, float(self.lengths.sum())

    def number(self, table: pd.DataFrame) -> Ints:
        return np.asarray(self.lengths.index.get_indexer(table["chrom"].map(self._names)))

    def place(self, table: pd.DataFrame, column: str = "pos") -> Floats:
        """NaN for a row that is not on the axis."""
        start = np.append(self.starts, np.nan)[self.number(table)]
        return np.asarray(start + table[column].to_numpy(dtype=float) / self._scale)

    def axis(self, name: str = "Chromosome") -> Axis:
        if self.unit:
            return Axis(f"{name} {label(self.lengths.index[0])} ({self.unit})", (0, self.total))
        named = self.lengths > 0.005 * self.total
        middles = (self.starts + self.lengths / 2)[named]
        return Axis(name, (0, self.total), middles.tolist(), labels(middles.index))

    def shade(self, chart: Chart, top: float, upright: bool = False) -> None:
        """Every other chromosome, from zero to `top` on the other axis."""
        start, end = self.starts.iloc[1::2], (self.starts + self.lengths).iloc[1::2]
        a, b = "yx" if upright else "xy"
        corners: dict[str, Any] = {a: start, f"{a}2": end, b: 0.0, f"{b}2": top}
        chart.add("box", guide=True, colour=_SHADE, **corners)
