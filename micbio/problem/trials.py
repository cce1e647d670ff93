"""Several rows for one sample, as a field book has, made into one."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from micbio.core import trials
from micbio.core.numeric import EXACT, Floats, Ints
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.sources import Matrix
from micbio.io.table import Note, Table, as_text
from micbio.problem.covariates import design_of

_VERBS = {"mean": "averaged", "median": "took the median of", "first": "took the first value of"}
_TRAIT = re.compile(
    r"(?i)(obs\w*[ _.]?)?(trait|variable|pheno(type)?|measure|parameter|gene)s?([ _.]?(name|id))?"
)
_VALUE = re.compile(r"(?i)(trait[ _.]?|obs\w*[ _.]?)?(values?|observation|measurement|result)")
MOST_PLOT_EFFECTS = 5000


class Trial(NamedTuple):
    """What the plots say beyond their means. Arrays are by response, and last by sample."""

    weights: Floats
    heritability: Floats  # in the broad sense: of one plot, and of a mean
    environment: str | None = None
    levels: tuple[str, ...] = ()
    cells: Floats | None = None  # by environment
    by_plot: tuple[str, ...] = ()  # the covariates that came out of each plot

    def take(self, responses: Ints | slice, samples: Ints | slice) -> Trial:
        cells = None if self.cells is None else self.cells[responses][:, :, samples]
        weights, heritability = self.weights[responses][:, samples], self.heritability[responses]
        return self._replace(weights=weights, heritability=heritability, cells=cells)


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
    traits: Table, extra: Table | None, how: str | None
) -> tuple[Table, Table | None, Trial | None]:
    """`traits` holds numbers by now.

    Covariates that differ among a sample's plots come out first.
    """
    environments = traits.environments
    if environments is not None and how not in _VERBS:
        how = "mean"
    repeats = traits.samples is not None and not traits.samples.is_unique
    if environments is not None and not repeats:
        raise InputError(
            f"environment needs a long table, with a row for each sample and environment, and no "
            f"ID repeats in {traits.label}. If each sample has one {environments.name!r}, use "
            "interact_with."
        )
    if how not in _VERBS:
        return traits, extra, None
    assert how is not None
    by_plot = None
    if extra is not None and extra.samples is not None and not extra.samples.is_unique:
        by_plot, extra = _split_covariates(extra, traits)
    if not repeats:
        return traits, extra, None
    assert traits.samples is not None
    sample, ids = pd.factorize(traits.samples)
    values = traits.source.read(0, traits.shape[1])
    design, usable = _plot_design(by_plot, environments, sample.size)
    if not usable.all():
        warn(
            f"Left out {counted(int((~usable).sum()), 'row')} of {traits.label} with a missing "
            "trial, block or environment."
        )
        values[:, ~usable] = np.nan
    plots = trials.adjust_plots(values, sample, design)
    means, counts = trials.group_means(plots.adjusted, sample, ids.size)
    if how != "mean":
        means = pd.DataFrame(plots.adjusted.T).groupby(sample).agg(how).to_numpy().T
        counts = np.minimum(counts, 1) if how == "first" else counts
    noise = np.where(counts > 0, plots.within[:, None] / np.maximum(counts, 1), np.nan)
    of_mean = np.nansum(noise, axis=1) / np.maximum((counts > 0).sum(axis=1), 1)
    heritability = [
        plots.between / np.maximum(plots.between + one, EXACT**2) for one in (plots.within, of_mean)
    ]
    known = np.where(counts.max(axis=1) > 1, 1.0, np.nan)[:, None]
    trial = Trial(
        1 / np.maximum(plots.between[:, None] + noise, EXACT**2), np.transpose(heritability) * known
    )
    if environments is not None:
        level, levels = _levels(environments, usable, traits.label)
        cells = trials.group_means(
            plots.adjusted, level * ids.size + sample, len(levels) * ids.size
        )[0]
        trial = trial._replace(
            environment=str(environments.name),
            levels=levels,
            cells=cells.reshape(len(cells), len(levels), -1),
        )
    taken_out = [
        *(() if by_plot is None else by_plot.column_names),
        *([] if environments is None else [environments.name]),
    ]
    notes = (
        Note(_VERBS[how], "sample", ids[np.bincount(sample) > 1], "over replicates"),
        Note("removed", "covariate", taken_out, "from each plot, before plots were averaged"),
    )
    table = replace(
        traits, samples=as_text(ids), values=Matrix(means.T), families=None, environments=None
    )
    return table.noting(*notes), extra, trial._replace(by_plot=tuple(map(str, taken_out)))


def _levels(environments: pd.Series, usable: Any, label: str) -> tuple[Ints, tuple[str, ...]]:
    text = as_text(environments)
    levels = tuple(dict.fromkeys(text[usable]))
    if len(levels) < 2:
        raise InputError(f"The column {environments.name!r} of {label} names one environment only.")
    return pd.Index(levels).get_indexer(text).clip(0), levels


def _split_covariates(extra: Table, traits: Table) -> tuple[Table | None, Table | None]:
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


def _plot_design(
    by_plot: Table | None, environments: pd.Series | None, size: int
) -> tuple[sparse.csr_array, Any]:
    """Blocks are nested in environments. Also returns which plots have every value."""
    place = (
        np.zeros(size, np.int64) if environments is None else pd.factorize(as_text(environments))[0]
    )
    usable = (
        np.ones(size, bool) if environments is None else np.asarray(as_text(environments) != "")
    )
    factors, columns = [] if environments is None else [place], [sparse.csr_array((size, 0))]
    for at in range(0 if by_plot is None else by_plot.shape[1]):
        assert by_plot is not None
        design = design_of(by_plot.picked([at]))
        usable &= ~np.isnan(design.values).any(axis=1)
        values = np.nan_to_num(design.values)
        if None in design.categories.values():
            columns.append(sparse.csr_array(values - values[usable].mean(axis=0)))
        else:
            factors.append(
                pd.factorize(
                    place * (values.shape[1] + 1) + values @ np.arange(1, values.shape[1] + 1)
                )[0]
            )
    columns += [sparse.csr_array((np.ones(size), (np.arange(size), factor))) for factor in factors]
    if (width := sum(one.shape[1] for one in columns)) > MOST_PLOT_EFFECTS:
        raise InputError(
            f"The trials and blocks have {width:,} levels, and the limit is {MOST_PLOT_EFFECTS:,}."
        )
    return sparse.hstack(columns, format="csr"), usable
