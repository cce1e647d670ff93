"""Readings over time or dose, from a long or a wide table, as the components of each curve."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from micbio.core import curves as core
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.trials import group_means
from micbio.errors import InputError, counted, warn
from micbio.io.sources import Matrix
from micbio.io.table import Note, Table, as_text
from micbio.io.text.cells import MISSING, to_number
from micbio.problem.ids import no_such_column
from micbio.problem.responses import response_values
from micbio.problem.trials import environments_of, split_covariates

MOST_TIMES = 300
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d*)?))?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")


class Curves(NamedTuple):
    """The core's responses are the components. A plain trait is a curve of one point."""

    names: list[str]
    owner: Ints  # by component
    contrast: Flags  # it is a difference between environments
    loadings: Floats  # components by points
    points: pd.DataFrame  # `curve`, `environment`, `time`, `name` and `mean`
    environment: str | None
    readings: Floats  # points by samples: their means, without the batches' effects

    def take(self, kept: Ints) -> Curves:
        return self._replace(
            owner=self.owner[kept], contrast=self.contrast[kept], loadings=self.loadings[kept]
        )


class _Readings(NamedTuple):
    row: Ints  # of the table
    time: Floats
    values: Floats
    columns: dict[float, str]  # a wide table's name for each time


def as_times(labels: Any, where: str) -> Floats:
    """Numbers as they are, `h:mm:ss` in hours, and dates in days from the first."""
    labels = pd.Series(labels)
    if labels.dtype.kind == "m":
        return np.asarray(labels.dt.total_seconds() / 3600)
    if labels.dtype.kind in "iuf":
        return labels.to_numpy(dtype=float, na_value=np.nan)
    codes, distinct = pd.factorize(as_text(labels).str.strip())
    known = [word for word in distinct if word not in MISSING]
    if known and all(map(_DATE.fullmatch, known)):
        dates = pd.to_datetime(pd.Series(distinct), errors="coerce", format="ISO8601", utc=True)
        times = list((dates - dates.min()).dt.total_seconds() / 86_400)
    else:
        times = [_hours(word) for word in distinct]
    for word, time in zip(distinct, times, strict=True):
        if word not in MISSING and (time is None or not np.isfinite(time)):
            raise InputError(
                f"{where}: {word!r} is no time. Write them all as numbers, as h:mm:ss, or as dates "
                "such as 2026-05-31."
            )
    return np.array(times, dtype=float)[codes]


def _hours(word: str) -> float | None:
    if clock := _CLOCK.fullmatch(word):
        return int(clock[1]) + int(clock[2]) / 60 + float(clock[3] or 0) / 3600
    return to_number(word)


def as_components(
    traits: Table, extra: Table | None, time: Any
) -> tuple[Table, Table | None, Curves]:
    """`traits` holds numbers. Covariates that differ among a sample's rows come out first."""
    values, by_row = response_values(traits), None
    rows = pd.RangeIndex(traits.shape[0]) if traits.samples is None else traits.samples
    sample, ids = pd.factorize(rows)
    if extra is not None and extra.samples is not None and not extra.samples.is_unique:
        by_row, extra = split_covariates(extra, traits)
    place, levels = environments_of(traits)
    parts, points, means = dict[str, core.Components](), [], []
    read, plain = _readings(traits, values, time)
    for name, readings in read.items():
        used = ~np.isnan(readings.values + readings.time) & (place[readings.row] >= 0)
        if lost := int(np.count_nonzero(~used & ~np.isnan(readings.values))):
            warn(f"Left out {counted(lost, 'reading')} of {name!r} with no time or environment.")
        row, y = readings.row[used], readings.values[used]
        grid, step = _grid(readings.time[used], name, traits.label)
        point, in_time = place[row] * grid.size + step, core.splines(grid)
        y = _without_batches(y, point, by_row, row, np.kron(np.eye(len(levels)), in_time))
        parts[name] = core.components(sample[row], point, y, in_time, (ids.size, len(levels)))
        points.append(_points(name, levels, grid, readings.columns))
        cell, size = point * ids.size + sample[row], len(points[-1]) * ids.size
        means.append(group_means(y[None], cell, size)[0].reshape(-1, ids.size))
    for at in plain:
        name = traits.column_names[at]
        means.append(group_means(values[at, None], sample, ids.size)[0])
        parts[name] = core.Components(means[-1], np.ones((1, 1)), np.zeros(1), np.zeros(1, bool))
        points.append(pd.DataFrame({"environment": [None], "time": np.nan, "name": name}))
    sizes, each = [len(one.scores) for one in parts.values()], list(parts.values())
    table = pd.concat(points, keys=range(len(points)), names=["curve", None]).reset_index(level=0)
    curves = Curves(
        list(parts),
        np.repeat(np.arange(len(sizes)), sizes),
        np.concatenate([one.contrast for one in each]),
        sparse.block_diag([one.loadings for one in each]).toarray(),
        table.reset_index(drop=True).assign(mean=np.concatenate([one.mean for one in each])),
        None if traits.environments is None else str(traits.environments.name),
        np.vstack(means),
    )
    names = [
        f"{name}, component {k + 1}" if name in read else name
        for name, size in zip(parts, sizes, strict=True)
        for k in range(size)
    ]
    batches = () if by_row is None else by_row.column_names
    note = Note("removed", "covariate", batches, "from each reading, as a curve for each level")
    table_of_scores = Table(
        traits.label,
        None if traits.samples is None else as_text(ids),
        as_text(names),
        Matrix(np.vstack([one.scores for one in each]).T),
        numbered=traits.numbered,
        notes=(*traits.notes, note),
    )
    return table_of_scores, extra, curves


def _readings(traits: Table, values: Floats, time: Any) -> tuple[dict[str, _Readings], list[int]]:
    """Each curve's; and the columns that are plain traits."""
    names, rows = traits.column_names, np.arange(traits.shape[0])
    if traits.times is not None:
        times = as_times(traits.times, f"{traits.label}, column {traits.times.name!r}")
        return {
            name: _Readings(rows, times, y, {}) for name, y in zip(names, values, strict=True)
        }, []
    several = all(isinstance(one, Mapping) for one in time.values())
    stems = {re.sub(r"[\W_]*\d.*", "", str(column)) for column in time}
    stem = stems.pop() if len(stems) == 1 else ""
    found, used = {}, set[int]()
    for name, mapping in (time if several else {stem or "curve": time}).items():
        columns = as_text(list(mapping))
        if len(absent := columns[~columns.isin(names)]):
            raise no_such_column("time", absent, traits)
        times, at = as_times(list(mapping.values()), "time"), names.get_indexer(columns)
        labels = dict(zip(times.tolist(), columns, strict=True))
        each = np.tile(rows, at.size), times.repeat(rows.size), values[at].ravel()
        found[str(name)] = _Readings(*each, labels)
        used.update(at.tolist())
    return found, [at for at in range(len(names)) if at not in used]


def _grid(times: Floats, name: str, label: str) -> tuple[Floats, Ints]:
    """The distinct times, and which each reading has. Very many are rounded to an even grid."""
    grid, step = np.unique(times, return_inverse=True)
    if grid.size < 2:
        raise InputError(f"{label}: {name!r} was read at fewer than two times, and is no curve.")
    if grid.size <= MOST_TIMES:
        return grid, step
    step = np.round((times - grid[0]) / np.ptp(grid) * (MOST_TIMES - 1)).astype(np.int64)
    return np.linspace(grid[0], grid[-1], MOST_TIMES), step


def _without_batches(
    y: Floats, point: Ints, by_row: Table | None, row: Ints, basis: Floats
) -> Floats:
    """Less each level's own mean curve, or a slope for a covariate of many different numbers."""
    for at in range(0 if by_row is None else by_row.shape[1]):
        assert by_row is not None and isinstance(by_row.values, pd.DataFrame)
        column, left = by_row.values.iloc[row, at], y - core.mean_curve(point, y, basis)[point]
        if column.dtype.kind == "f" and (column % 1 > 0).any():
            x = (column - column.mean()).fillna(0).to_numpy()
            y = y - x * (x @ left) / (x @ x)
            continue
        level, y = pd.factorize(as_text(column).str.strip())[0], y.copy()
        for mine in (level == one for one in range(level.max() + 1)):
            y[mine] -= core.mean_curve(point[mine], left[mine], basis)[point[mine]]
    return y


def _points(
    name: str, levels: tuple[Any, ...], grid: Floats, columns: dict[float, str]
) -> pd.DataFrame:
    """Each has a name, for the columns that `predict` gives."""
    rows = [
        (
            level,
            time,
            columns.get(time, f"{name}@{time:g}") + ("" if level is None else f"@{level}"),
        )
        for level in levels
        for time in grid.tolist()
    ]
    return pd.DataFrame(rows, columns=["environment", "time", "name"])
