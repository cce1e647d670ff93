"""Several rows for one sample, as a field book has, made into one."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core import trials
from micbio.core.numeric import EXACT, Flags, Floats, Ints
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.sources import Matrix
from micbio.io.table import Note, Table, as_text
from micbio.io.text.cells import MISSING, to_number
from micbio.options import Reading
from micbio.problem.ids import no_such_column
from micbio.problem.responses import response_values

_VERBS = {"mean": "averaged", "median": "took the median of", "first": "took the first value of"}
_TRAIT = re.compile(
    r"(?i)(obs\w*[ _.]?)?(trait|variable|pheno(type)?|measure|parameter|gene)s?([ _.]?(name|id))?"
)
_VALUE = re.compile(r"(?i)(trait[ _.]?|obs\w*[ _.]?)?(values?|observation|measurement|result)")
_LEAST_BLOCK = 3
_FEW_CLASSES = 5


class Environments(NamedTuple):
    """Arrays are by response, and then by environment."""

    name: str
    levels: tuple[str, ...]
    cells: Floats  # and by sample: the mean of its plots, without the environment's own effect
    effects: Floats  # of the environments themselves
    shares: Floats  # their weights in the samples' means

    def take(self, responses: Ints | slice, samples: Ints | slice) -> Environments:
        cells = self.cells[responses][:, :, samples]
        return Environments(*self[:2], cells, self.effects[responses], self.shares[responses])


class Trial(NamedTuple):
    """What the plots say beyond their means. Arrays are by response, and last by sample."""

    weights: Floats
    heritability: Floats  # in the broad sense: of one plot, and of a mean
    environments: Environments | None = None
    by_plot: tuple[str, ...] = ()  # the covariates that came out of each plot

    def take(self, responses: Ints | slice, samples: Ints | slice) -> Trial:
        return Trial(
            self.weights[responses][:, samples],
            self.heritability[responses],
            self.environments and self.environments.take(responses, samples),
            self.by_plot,
        )


def widened(table: Table, spoken_for: list[str]) -> Table:
    """A table with a row for each sample and trait, as one with a column for each trait."""
    frame, names = table.values, table.column_names
    if not isinstance(frame, pd.DataFrame) or table.samples is None or table.samples.is_unique:
        return table
    free = [at for at, name in enumerate(names) if name not in spoken_for]
    numeric = [at for at in free if frame.iloc[:, at].dtype.kind in "iuf"]
    labels = [at for at in free if at not in numeric]
    trait = [at for at in labels if _TRAIT.fullmatch(names[at])]
    value = [at for at in free if _VALUE.fullmatch(names[at])]
    if not (trait or value):
        return table
    trait, value = trait or [at for at in labels if at not in value], value or numeric
    if len(trait) != 1 or len(value) != 1:
        if trait and value:
            raise InputError(
                f"{table.label} seems to be long, with a row for each sample and trait, but it is "
                f"unclear which of {a_few(names[trait])} names the trait and which of "
                f"{a_few(names[value])} holds its value. Keep one of each, or give a column for "
                "each trait."
            )
        return table
    kept = [at for at in range(len(names)) if at not in free]
    keys = pd.DataFrame({at: as_text(frame.iloc[:, at]) for at in [*kept, *trait]}).assign(
        id=table.samples
    )
    keys["turn"] = keys.groupby(list(keys)).cumcount()
    column, traits = pd.factorize(keys.pop(trait[0]))
    row = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    cells, first = np.full((row.max() + 1, len(traits)), None), np.unique(row, return_index=True)[1]
    cells[row, column] = frame.iloc[:, value[0]].to_numpy(dtype=object)
    wide = pd.concat(
        [
            pd.DataFrame(cells).infer_objects(),
            *[frame.iloc[first, kept].reset_index(drop=True)] * bool(len(kept)),
        ],
        axis=1,
    )
    how = f"as a long table, with a response for each {names[trait[0]]!r}"
    unused = names[[at for at in free if at not in (*trait, *value)]]
    return replace(
        table,
        samples=table.samples[first],
        names=as_text([*traits, *names[kept]]),
        values=wide,
        families=None,
        annotations=None,
    ).noting(
        Note("read", "file", [table.label.rpartition("/")[2]], how),
        Note("skipped", "column", unused, "of the long table"),
    )


def merged(
    traits: Table, extra: Table | None, reading: Reading
) -> tuple[Table, Table | None, Trial | None]:
    """`traits` holds numbers. Covariates that differ among a sample's plots come out first."""
    environments, how = traits.environments, reading.replicates
    if environments is not None and how not in _VERBS:
        how = "mean"
    repeats = traits.samples is not None and not traits.samples.is_unique
    if environments is not None and not repeats:
        raise InputError(
            f"environment needs a long table, with a row for each sample and environment, and no "
            f"ID repeats in {traits.label}. If each sample has one {environments.name!r}, use "
            "interact_with."
        )
    by_plot = None
    if (
        how in _VERBS
        and extra is not None
        and extra.samples is not None
        and not extra.samples.is_unique
    ):
        by_plot, extra = split_covariates(extra, traits)
    if not (repeats and how in _VERBS) and reading.weights is None:
        return traits, extra, None
    traits, values, weights = _with_weights(traits, reading)
    if not repeats or how not in _VERBS:
        traits = replace(traits, values=Matrix(values.T))
        return (
            traits,
            extra,
            Trial(trials.precisions(values, weights), np.full((len(values), 2), np.nan)),
        )
    if reading.event or reading.offset is not None:
        raise InputError("Censored times and counts with an offset need one row for each sample.")
    assert traits.samples is not None and how is not None
    (sample, ids), (place, levels) = pd.factorize(traits.samples), environments_of(traits)
    layout, usable = _layout(sample, place, by_plot)
    if not usable.all():
        warn(
            f"Left out {counted(int((~usable).sum()), 'row')} of {traits.label} with a missing "
            "trial, block or environment."
        )
        values[:, ~usable] = np.nan
    plots = trials.fit_plots(values, weights, layout)
    cell, size = layout.place * ids.size + sample, len(levels) * ids.size
    cells, precision = trials.group_means(plots.adjusted, cell, size, plots.precision)
    between, by_place = plots.genetic[:, :1], plots.genetic[:, 1:].sum(axis=1, keepdims=True)
    precision /= 1 + by_place * precision
    totals = precision.reshape(len(cells), len(levels), -1).sum(axis=2)
    means, precision = trials.group_means(cells, np.arange(size) % ids.size, ids.size, precision)
    if how != "mean":
        means = pd.DataFrame(plots.adjusted.T).groupby(sample).agg(how).to_numpy().T
    noise = 1 / np.where(precision > 0, precision, np.nan)
    error = _mean(1 / np.where(plots.precision > 0, plots.precision, np.nan)) + by_place
    noise = np.where(precision > 0, error, np.nan) if how == "first" else noise
    heritability = between / np.maximum(between + np.hstack([error, _mean(noise)]), EXACT**2)
    heritability[trials.group_means(values, sample, ids.size)[1].max(axis=1) < 2] = np.nan
    taken_out = [] if by_plot is None else list(by_plot.column_names)
    trial = Trial(1 / np.maximum(between + noise, EXACT**2), heritability, by_plot=tuple(taken_out))
    if environments is not None:
        cells = cells.reshape(len(cells), len(levels), -1)
        effects = trials.group_means(values - plots.adjusted, layout.place, len(levels))[0]
        shares = totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300)
        each = Environments(str(environments.name), levels, cells, effects, shares)
        trial = trial._replace(environments=each)
        taken_out.append(environments.name)
    notes = (
        Note(_VERBS[how], "sample", ids[np.bincount(sample) > 1], "over replicates"),
        Note("removed", "covariate", taken_out, "from each plot, before plots were averaged"),
    )
    table = replace(
        traits, samples=as_text(ids), values=Matrix(means.T), families=None, environments=None
    )
    return table.noting(*notes), extra, trial


def _mean(rows: Floats) -> Floats:
    return trials.group_means(rows, np.zeros(rows.shape[1], np.int64), 1)[0]


def _with_weights(traits: Table, reading: Reading) -> tuple[Table, Floats, Floats]:
    """The table without its columns of weights; its values; and their weights."""
    values, names, asked = response_values(traits), traits.column_names, reading.weights
    columns = names.get_indexer(reading.columns_of("weights"))
    weights = np.ones(values.shape)
    if isinstance(asked, Mapping):
        if absent := [name for name in map(str, asked) if name not in names]:
            raise no_such_column("weights", absent, traits)
        weights[names.get_indexer(as_text(list(asked)))] = values[columns]
    elif columns.size:
        weights[:] = values[columns]
    if (negative := np.argwhere(values[columns] < 0)).size:
        raise InputError(
            f"{traits.place(negative[0, 1], columns[negative[0, 0]])}: a weight is negative."
        )
    values[~(weights > 0)] = np.nan
    kept = np.delete(np.arange(len(names)), columns)
    return (traits.picked(kept) if columns.size else traits), values[kept], weights[kept]


def environments_of(traits: Table) -> tuple[Ints, tuple[Any, ...]]:
    """Each row's environment, or -1; and their names. Spaces and case do not tell them apart."""
    if traits.environments is None:
        return np.zeros(traits.shape[0], np.int64), (None,)
    text = as_text(traits.environments).str.strip()
    place, keys = pd.factorize(text.str.casefold().where(~text.isin(MISSING)))
    if keys.size < 2:
        raise InputError(
            f"The column {traits.environments.name!r} of {traits.label} names one environment only."
        )
    if text[place >= 0].nunique() > keys.size:
        warn(f"{traits.label}: environments whose names differ only by case were taken as one.")
    return place, tuple(text[np.argmax(place == at)] for at in range(keys.size))


def split_covariates(extra: Table, traits: Table) -> tuple[Table | None, Table | None]:
    """Those that differ among a sample's plots; and the others, with one row for each sample."""
    assert extra.samples is not None
    frame = (
        extra.values
        if isinstance(extra.values, pd.DataFrame)
        else pd.DataFrame(extra.source.read(0, extra.shape[1]).T)
    )
    frame = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(extra.samples)
    groups = frame.groupby(level=0, sort=False)
    varies = (groups.nunique() > 1).any().to_numpy()
    if varies.any() and not extra.samples.equals(traits.samples):
        raise InputError(
            f"The covariates {a_few(extra.column_names[varies])} differ within a sample, but the "
            "rows of "
            f"{extra.label} are not those of {traits.label}. Give both in one table."
        )
    first = groups.first()
    by_sample = replace(extra, samples=as_text(first.index), values=first, families=None).picked(
        np.flatnonzero(~varies)
    )
    return extra.picked(
        np.flatnonzero(varies)
    ) if varies.any() else None, None if varies.all() else by_sample


def _layout(sample: Ints, place: Ints, by_plot: Table | None) -> tuple[trials.Layout, Flags]:
    """Also says which plots have every value.

    Whole numbers may be a trend or classes, so they are both. Classes lie within their environment,
    and two that cross also get a factor of their combinations: blocks are often numbered anew in
    each replicate. A factor that does nothing gets no variance.
    """
    usable, place = place >= 0, place.clip(0)
    factors, slopes = [], [np.empty((sample.size, 0))]
    for at in range(0 if by_plot is None else by_plot.shape[1]):
        assert by_plot is not None and isinstance(by_plot.values, pd.DataFrame)
        column = by_plot.values.iloc[:, at]
        level, words = pd.factorize(as_text(column).str.strip())
        numbers = [to_number(word) for word in words]
        usable &= ~words.isin(MISSING)[level]
        numeric = None not in numbers and not isinstance(column.dtype, pd.CategoricalDtype)
        if numeric:
            x = np.array(numbers, dtype=float)[level]
            if np.isinf(x).any():
                raise InputError(
                    f"{by_plot.place(int(np.isinf(x).argmax()), at)}: the value is infinite."
                )
            slopes.append(np.nan_to_num((x - np.nanmean(x)) / np.nanstd(x))[:, None])
        if not numeric or not (x % 1 > 0).any():
            factors.append(_within(place, level))
    for a, b in list(combinations(factors, 2)):
        both = _within(a, b)
        factors += [both] * bool(max(a.max(), b.max()) < both.max() <= sample.size / _LEAST_BLOCK)
    factors = [one for one in factors if place.max() < one.max() < sample.size / 1.5]
    # A few classes say little about their variance, so they are fixed.
    few = [one for one in factors if one.max() - place.max() < _FEW_CLASSES]
    factors = [one for one in factors if one.max() - place.max() >= _FEW_CLASSES]
    for one in few:
        marks = trials.members_of(one).toarray().T
        slopes.append((marks - trials.group_means(marks, place, place.max() + 1)[0][:, place]).T)
    cell = _within(place, sample)
    genetic = [sample, *[cell] * bool(sample.max() < cell.max() < sample.size - 1)]
    return trials.Layout(place, genetic, factors, np.hstack(slopes)), usable


def _within(a: Ints, b: Ints) -> Ints:
    return np.asarray(pd.factorize(a * (b.max() + 1) + b)[0])
