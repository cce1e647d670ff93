"""The usual summaries of growth curves, for those who want them as plain traits."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats
from micbio.errors import InputError, a_few
from micbio.options import names_in
from micbio.problem.curves import as_times

_WINDOW = 5
_NO_GROWTH, _JUMP = 0.1, 0.3
"""As shares of the median well's rise."""


def growth_summaries(readings: pd.DataFrame, value: str, *, time: str, by: Any) -> pd.DataFrame:
    """Each well's lag, maximal rate, yield and area, from a table with a row for each reading.

    Parameters
    ----------
    value, time
        The columns of the readings, and of their times.
    by
        The columns that tell the wells apart, such as the strain and the condition.

    Returns
    -------
    DataFrame
        By well. `rate` is the steepest slope over five readings, and `lag` the time at which that
        line leaves the first level. `yield` is the rise to the highest level, and `area` that above
        the first level. `flag` is `"no growth"` for a well that rose less than a tenth as much as
        the median well, and `"jump"` for one with a reading far off the line of its neighbours.
    """
    keys = names_in(by)
    if absent := [name for name in (value, time, *keys) if name not in readings]:
        raise InputError(f"The readings have no column {a_few(absent)}.")
    numbers = pd.to_numeric(readings[value], errors="coerce")
    if len(words := readings[value][numbers.isna() & readings[value].notna()]):
        raise InputError(
            f"Row {words.index[0]!r}, column {value!r}: {words.iloc[0]!r} is not a number."
        )
    table = readings[keys].assign(
        **{time: as_times(readings[time], f"Column {time!r}"), value: numbers}
    )
    curves = table.dropna().groupby([*keys, time], observed=True)[value].mean()
    wells = curves.groupby(level=keys if keys[1:] else keys[0], observed=True)
    rows = [
        _summary(one.index.get_level_values(time).to_numpy(), one.to_numpy()) for _, one in wells
    ]
    found = pd.DataFrame(rows, wells.size().index, ["lag", "rate", "yield", "area", "off"])
    usual = found["yield"].median()
    flags = [found["yield"] < _NO_GROWTH * usual, found.pop("off") > _JUMP * usual]
    return found.assign(
        lag=found["lag"].mask(flags[0]), flag=np.select(flags, ["no growth", "jump"], "")
    )


def _summary(times: Floats, values: Floats) -> tuple[float, ...]:
    """Also how far any reading is off the line between its neighbours."""
    if times.size < 3:
        return (np.nan,) * 5
    share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    off = np.abs(values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])).max()
    level = pd.Series(values).rolling(3, center=True).median().fillna(pd.Series(values)).to_numpy()
    x, y = (
        np.lib.stride_tricks.sliding_window_view(one, min(_WINDOW, times.size))
        for one in (times, level)
    )
    centred = x - x.mean(axis=1, keepdims=True)
    slopes = (centred * y).sum(axis=1) / (centred**2).sum(axis=1)
    at, rate = slopes.argmax(), slopes.max()
    lag = max(x[at].mean() - (y[at].mean() - level[0]) / rate, times[0]) if rate > 0 else np.nan
    return lag, rate, level.max() - level[0], float(np.trapezoid(level - level[0], times)), off
