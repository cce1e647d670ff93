"""Resolve the responses and covariates, which may be data, paths, or names of `obs` columns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from micbio.errors import InputError, a_few
from micbio.io.dispatch import Bundle, gather, is_file
from micbio.io.formats.rqtl import PHENOTYPES
from micbio.io.table import Table, as_text, is_numbered


def side_table(value: Any, role: str, features: Bundle) -> Table:
    """The responses or the covariates as one table."""
    if value is None:
        if PHENOTYPES not in features.sample_data:
            raise InputError(
                "No responses were given, and the features are not a cross that holds its own."
            )
        return _entry(features.sample_data, PHENOTYPES, next(iter(features.tables.values())).label)
    named = _named(value, role, features.sample_data)
    if named is not None:
        return named
    if (
        isinstance(value, Mapping)
        and value
        and not any(getattr(item, "ndim", 1) > 1 for item in value.values())
    ):
        value = pd.DataFrame(value)
    bundle = gather(value, role)
    if len(bundle.tables) > 1:
        raise InputError(
            f"The {role} must be one table, not several ({a_few(bundle.tables)}). Pick one."
        )
    if PHENOTYPES in bundle.sample_data and role == "responses":
        return _entry(
            bundle.sample_data,
            PHENOTYPES,
            str(value) if isinstance(value, str | os.PathLike) else role,
        )
    return next(iter(bundle.tables.values()))


def _named(value: Any, role: str, sample_data: Mapping[str, Any]) -> Table | None:
    """The `obs` columns or the `obsm` entry that `value` names, if it names any."""
    if "obs" not in sample_data or not isinstance(value, str | list | tuple | pd.Index):
        return None
    obs = sample_data["obs"]
    if isinstance(value, str):
        if value in sample_data and value != "obs":
            return _entry(sample_data, value, f"obsm[{value!r}]")
        if value not in obs and is_file(value):
            return None
        value = [value] if value in obs else value.split(",")
    if not len(value) or not all(isinstance(name, str) for name in value):
        return None
    unknown = [name for name in value if name not in obs]
    if unknown:
        if len(value) == len(obs) and len(unknown) == len(value):
            return None  # a label for each sample
        known = [*obs.columns, *(key for key in sample_data if key != "obs")]
        raise InputError(
            f"The {role} {a_few(unknown)}: no such file, obs column or obsm entry. "
            f"The features have {a_few(known, 10) or 'none'}."
        )
    return _entry({"obs": obs, role: obs[list(value)]}, role, "obs")


def _entry(sample_data: Mapping[str, Any], key: str, label: str) -> Table:
    table, index = gather(sample_data[key], label).tables[""], sample_data["obs"].index
    if table.names is None:
        table = replace(
            table, names=as_text([f"{key}_{column}" for column in range(table.shape[1])])
        )
    return replace(table, samples=None if is_numbered(index) else as_text(index), numbered=False)
