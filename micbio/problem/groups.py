"""The user's groups of columns, each of which becomes one feature."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.design.stream import read_columns
from micbio.core.numeric import Flags, Ints
from micbio.errors import InputError, a_few
from micbio.io.dispatch import by_member, is_file, read_pairs
from micbio.io.table import Table, as_listed, as_text


class Grouping(NamedTuple):
    columns: Table  # with each group's side by side
    features: Table  # a group has the values of its first column
    bounds: Ints | None  # of each feature's columns; None without groups
    given: Ints  # where each column stood in the input
    founders: Flags | None = None  # the groups that are a locus's founders

    def founder_names(self) -> np.ndarray[Any, Any]:
        """By column."""
        described, names = self.columns.column_data, self.columns.column_names
        if described is None or "founder" not in described:
            return np.asarray(names)
        return np.asarray(
            as_text(described["founder"].astype(object).where(described["founder"].notna(), names))
        )

    def by_feature(self, flags: Any, combine: np.ufunc) -> Any:
        """`flags` are in the input's order."""
        return (
            flags if self.bounds is None else combine.reduceat(flags[self.given], self.bounds[:-1])
        )


def grouping_of(table: Table, groups: Any, dimensions: int) -> Grouping:
    """`dimensions` is the number of samples, less what the covariates take."""
    names = table.column_names
    if groups is None and table.loci is not None:
        groups = table.loci
    if groups is None:
        return Grouping(table, table, None, np.arange(names.size))
    group = group_of_each(groups, names, table.column_data)
    grouped = pd.notna(group)
    if clash := sorted(set(group[grouped]) & set(names[~grouped])):
        raise InputError(f"groups: {a_few(clash)} is the name of a group and of another feature.")
    codes, labels = pd.factorize(np.where(grouped, group, names))
    given, widths = np.argsort(codes, kind="stable"), np.bincount(codes)
    if (wide := widths >= max(dimensions - 1, 2)).any():
        raise InputError(
            f"The group {labels[wide][0]!r} has {widths[wide][0]:,} columns, and so would fit any "
            f"response of {table.shape[0]:,} samples. Split it, or give its leading components."
        )
    bounds, columns = (
        np.append(0, np.cumsum(widths)),
        table if (np.diff(given) > 0).all() else table.picked(given),
    )
    features = replace(columns.picked(bounds[:-1]), names=pd.Index(labels, dtype=object), levels={})
    grouping = Grouping(columns, _placed(features, columns, codes[given], widths), bounds, given)
    return grouping._replace(founders=_holds_probabilities(grouping))


def _holds_probabilities(grouping: Grouping) -> Flags:
    """Groups whose columns add up to a constant are taken for the founders at a locus."""
    widths = np.zeros(0) if grouping.bounds is None else np.diff(grouping.bounds)
    found, wide = np.zeros(grouping.features.shape[1], bool), np.flatnonzero(widths > 1)
    if grouping.bounds is not None and wide.size:
        spans = [np.arange(*grouping.bounds[at : at + 2]) for at in wide[:: 1 + wide.size // 20]]
        samples = [read_columns(grouping.columns.source, span) for span in spans]
        found[wide] = all(
            not (one < -0.5).any()
            and not (
                np.abs(one.sum(axis=0) / np.nanmax(one.sum(axis=0), initial=1e-9) - 1) > 0.02
            ).any()
            for one in samples
        )
    return found


def _memberships(groups: Any, names: pd.Index, var: pd.DataFrame | None) -> pd.Series:
    """Groups by feature, from any of the forms. A feature may still come twice."""
    if isinstance(groups, str | os.PathLike):
        if var is not None and isinstance(groups, str) and groups in var:
            return pd.Series(var[groups].to_numpy(), names)
        if not is_file(str(groups)):
            known = "" if var is None else f" Their var has {a_few(var.columns, 10) or 'none'}."
            raise InputError(
                f"groups: {str(groups)!r} is no file, and no column of the features' var.{known}"
            )
        return read_pairs(groups, names, "groups")
    if isinstance(groups, pd.DataFrame) and groups.shape[1] in (1, 2):
        return groups.iloc[:, 0] if groups.shape[1] == 1 else by_member(groups, names)
    if isinstance(groups, Mapping):
        listed = pd.Series(dict(groups), dtype=object)
        each = listed.explode()
        by_group = (
            listed.map(pd.api.types.is_list_like).any()
            and not as_text(listed.index).isin(names).all()
        )
        return pd.Series(each.index, each.to_numpy()) if by_group else each
    if isinstance(groups, pd.Series):
        return groups
    if pd.api.types.is_list_like(groups) and len(groups) == names.size:
        return pd.Series(list(groups), names, dtype=object)
    raise InputError(
        "groups must map features to groups: a dict, a Series, a file or a var column."
    )


def group_of_each(
    groups: Any, names: pd.Index, var: pd.DataFrame | None = None
) -> np.ndarray[Any, Any]:
    """NaN for a feature that stands alone."""
    memberships = _memberships(groups, names, var)
    members = as_listed(as_text(memberships.index), names)
    pairs = pd.DataFrame({"feature": members, "group": as_text(memberships)})
    pairs = pairs[pairs["group"] != ""].drop_duplicates()
    if pairs.empty:
        raise InputError("groups puts no feature in any group.")
    if len(unknown := pairs[~pairs["feature"].isin(names)]):
        raise InputError(
            f"groups names unknown features: {a_few(unknown['feature'])} (in group "
            f"{unknown['group'].iloc[0]!r}). The features are {a_few(names)}."
        )
    if len(twice := pairs[pairs["feature"].duplicated(keep=False)]):
        feature = twice["feature"].iloc[0]
        both = a_few(twice.loc[twice["feature"] == feature, "group"])
        raise InputError(
            f"The feature {feature!r} is in two groups ({both}); it can be in one only."
        )
    return pairs.set_index("feature")["group"].reindex(names).to_numpy(dtype=object)


def _placed(features: Table, columns: Table, owner: Ints, widths: Ints) -> Table:
    """A group lies amid its columns, if they share a chromosome. It counts no one allele."""
    if features.annotations is None or columns.annotations is None:
        return features
    described, parts = features.annotations.copy(), columns.annotations.groupby(owner)
    if "pos" in described:
        together = parts["chrom"].nunique(dropna=False).to_numpy() == 1
        described["pos"] = parts["pos"].median().where(together).to_numpy()
        described["chrom"] = described["chrom"].where(together)
    for key in {"allele", "other_allele", "coding"} & set(described):
        described[key] = described[key].where(widths == 1)
    return replace(features, annotations=described)
