"""The inputs as tables with samples in rows. Responses and covariates may also be given by name."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError, a_few, caution, warn
from micbio.io.dispatch import gather, is_file, read_positions
from micbio.io.formats.plink import plink_values
from micbio.io.labels import check_header, with_positions
from micbio.io.table import PHENOTYPES, Bundle, Note, Table, as_text, is_numbered
from micbio.options import Reading, listed, names_in
from micbio.problem.ids import (
    find_ids,
    no_such_column,
    respelled,
    with_id_column,
    with_ids_of_cross,
)
from micbio.problem.samples import orient, stated
from micbio.problem.trials import widened


def gather_tables(
    features: Any, responses: Any, covariates: Any, reading: Reading
) -> tuple[dict[str, Table], Table, Table | None]:
    bundle = gather(features, "features", reading.layer)
    responses = _with_companions(responses, list(reading.companions()), bundle)
    traits = stated(side_table(responses, "responses", bundle), reading.orientation("responses"))
    blocks = {
        name: stated(table, reading.orientation("features"))
        for name, table in bundle.tables.items()
    }
    if partners := names_in(reading.interact_with):
        covariates = _with_partners(covariates, partners, traits, bundle)
    named = _names_in(covariates, traits, bundle)
    extra = None
    if covariates is not None and named is None:
        extra = stated(
            side_table(covariates, "covariates", bundle), reading.orientation("covariates")
        )
    if reading.id_column is not None:
        *features_, traits, extra = by_id_column(
            [*blocks.values(), traits, extra], reading.id_column
        )
        blocks = dict(zip(blocks, features_, strict=True))
        if responses is None or _named(responses, "responses", bundle.sample_data) is not None:
            traits = replace(
                traits,
                samples=features_[0].samples,
                not_traits=traits.not_traits | {str(reading.id_column)},
            )
    for name, table in blocks.items():
        check_header(table)
        blocks[name], traits = matched(with_ids_of_cross(table, traits), traits, reading.id_column)
    first = next(iter(blocks))
    for name in list(blocks)[1:]:
        blocks[name] = respelled(blocks[first], blocks[name])[1]
    if extra is not None:
        anchor = (
            traits if blocks[first].samples is None or blocks[first].numbered else blocks[first]
        )
        extra = _with_plink_codes(matched(anchor, extra, reading.id_column)[1], "covariates")
    labels = {"environment": reading.environment, "time": reading.time}
    labels = {option: name for option, name in labels.items() if isinstance(name, str)}
    traits = widened(traits, [*(named or ()), *labels.values(), *reading.companions()])
    for option, name in labels.items():
        if name not in traits.column_names or not isinstance(traits.values, pd.DataFrame):
            raise no_such_column(option, [name], traits)
        column: Any = {
            f"{option}s": traits.values.iloc[:, _columns(traits, [name])[0]].rename(name)
        }
        traits = replace(traits, not_traits=traits.not_traits | {name}, **column)
        named = (named and [one for one in named if one != name]) or None
    if named is not None:
        if absent := [name for name in named if name not in traits.column_names]:
            raise no_such_column("covariates", absent, traits)
        extra = _with_plink_codes(
            replace(traits.picked(_columns(traits, named)), notes=()), "covariates"
        )
    if traits.headless:
        warn(
            f"{traits.label} has no header, so its columns were named {a_few(traits.column_names)}."
        )
    for name, option in reading.companions().items():
        if name == f"({option})":
            traits = _with_column(traits, name, getattr(reading, option))
        elif name not in traits.column_names:
            raise no_such_column(option, [name], traits)
    traits = replace(traits, not_traits=traits.not_traits - {*reading.companions()})
    traits = _wanted(traits, reading.traits, named or (), list(reading.companions()))
    if reading.codes("responses") is None:
        traits = _with_plink_codes(traits, "responses")
    if (places := blocks[first].positions) is not None:
        traits = _with_brought_positions(traits, places)
    return blocks, traits, extra


def _with_companions(responses: Any, companions: list[str], features: Bundle) -> Any:
    """Responses that are named as columns of `obs` bring their events and exposures from there."""
    obs = features.sample_data["obs"] if companions and "obs" in features.sample_data else ()
    names = (
        _split_names(responses, obs)
        if isinstance(responses, str | list | tuple | pd.Index)
        else None
    )
    if names is None or not all(name in obs for name in names):
        return responses
    return list(dict.fromkeys([*names, *(name for name in companions if name in obs)]))


def _with_column(table: Table, name: str, values: Any) -> Table:
    """A Series with IDs is matched by them, and anything else by position."""
    if (
        isinstance(values, pd.Series)
        and not is_numbered(values.index)
        and table.samples is not None
    ):
        values = values.set_axis(as_text(values.index)).reindex(table.samples)
    if np.shape(values) != table.shape[:1]:
        raise InputError(
            f"{name[1:-1]} has {np.size(values):,} values for {table.shape[0]:,} samples."
        )
    frame = table.values
    if not isinstance(frame, pd.DataFrame):
        frame = pd.DataFrame(frame.read(0, table.shape[1]).T)
    frame = pd.concat([frame.reset_index(drop=True), pd.Series(np.asarray(values))], axis=1)
    places = None if table.annotations is None else table.annotations.reindex(range(frame.shape[1]))
    names = table.column_names.append(pd.Index([name], dtype=object))
    return replace(table, names=names, values=frame, annotations=places, column_data=None)


def _with_brought_positions(traits: Table, places: Any) -> Table:
    """As `positions` would; but they may be of other responses, or not positions at all."""
    try:
        listed = read_positions(places, "uns['positions']")
    except InputError as error:
        warn(f"The positions that came with the features were not used: {error}")
        return traits
    with suppress(InputError):
        return with_positions([traits], listed)[0]
    return traits


def _with_partners(covariates: Any, partners: list[str], traits: Table, features: Bundle) -> Any:
    """What effects interact with is a covariate too. If covariates go by name, it joins them."""
    known = {*traits.column_names, *features.sample_data.get("obs", ())}
    if covariates is not None and (
        isinstance(covariates, os.PathLike) or (isinstance(covariates, str) and is_file(covariates))
    ):
        return covariates
    names = [] if covariates is None else _split_names(covariates, known)
    if names is None or not set(names) <= known:
        return covariates
    if absent := [name for name in partners if name not in known]:
        raise no_such_column("interact_with", absent, traits)
    return list(dict.fromkeys([*names, *partners]))


def by_id_column(tables: list[Any], name: Any) -> list[Any]:
    """Each table that has the column takes its IDs from it. None stands for no table."""
    moved = [table and with_id_column(table, name) for table in tables]
    if not any(moved):
        raise no_such_column("id_column", [name], next(filter(None, reversed(tables))))
    return [new or old for new, old in zip(moved, tables, strict=True)]


def matched(anchor: Table, table: Table, id_column: Any) -> tuple[Table, Table]:
    """Both the right way round, with IDs from the right column and in one spelling."""
    if id_column is None or table.corner != str(id_column):
        anchor, table = find_ids(anchor, table)
    return respelled(*orient(anchor, table))


def _split_names(value: Any, known: Any) -> list[str] | None:
    if isinstance(value, str):
        return [value] if value in known else [name.strip() for name in value.split(",")]
    if (
        isinstance(value, list | tuple | pd.Index)
        and len(value)
        and all(isinstance(name, str) for name in value)
    ):
        return list(value)
    return None


def _names_in(covariates: Any, traits: Table, features: Bundle) -> list[str] | None:
    """The covariates' names, if they are columns of the responses' own table."""
    known = {
        *traits.column_names,
        *(() if traits.oriented or traits.samples is None else traits.samples),
        traits.corner,
    }
    names = (
        _split_names(covariates, known)
        if isinstance(covariates, str | list | tuple | pd.Index)
        else None
    )
    if names is None or (isinstance(covariates, str) and is_file(covariates)):
        return None
    in_obs = "obs" in features.sample_data and all(
        name in features.sample_data["obs"] for name in names
    )
    if set(names) <= known or (not in_obs and set(names) & known):
        return names
    return None


def _columns(table: Table, names: list[str]) -> list[int]:
    return [
        at
        for name in dict.fromkeys(names)
        for at in np.flatnonzero(table.column_names == name).tolist()
    ]


def _wanted(table: Table, traits: Any, covariates: Any, companions: list[str]) -> Table:
    if traits is not None:
        names = _split_names(traits, table.column_names) or [
            str(name) for name in listed(traits) or ()
        ]
        if absent := [name for name in names if name not in table.column_names]:
            raise no_such_column("traits", absent, table)
        return table.picked(_columns(table, [*names, *companions]))
    if not (table.not_traits or covariates):
        return table
    return table.picked(np.flatnonzero(~table.column_names.isin([*table.not_traits, *covariates])))


def _with_plink_codes(table: Table, role: str) -> Table:
    if (
        table.genotypes
        or table.typed
        or not isinstance(table.values, pd.DataFrame)
        or not (table.families is not None or table.corner.lstrip("#").upper() == "IID")
    ):
        return table
    values = plink_values(table.values, responses=role == "responses")
    if values.isna().sum().sum() == table.values.isna().sum().sum():
        return table
    if role == "responses" and (lost := ((table.values == 0) & values.isna()).mean() > 0.2).any():
        caution(
            f"In {a_few(table.column_names[lost.to_numpy()])}, many values are 0, which PLINK "
            "takes as "
            "missing beside 1 and 2. If 0 is a score, give --responses-missing-codes none."
        )
    reason = (
        "with -9 as missing"
        + ", and 0 beside 1 and 2" * (role == "responses")
        + ", as PLINK has it"
    )
    return replace(table, values=values).noting(
        Note("read", "file", [Path(table.label).name], reason)
    )


def side_table(value: Any, role: str, features: Bundle) -> Table:
    """The responses or the covariates as one table."""
    if value is None:
        if PHENOTYPES not in features.sample_data:
            raise InputError(
                "No responses were given, and the features are not a cross or a PLINK set that "
                "holds its own."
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
    if (
        isinstance(value, str | os.PathLike)
        and Path(value).suffix == ".fam"
        and role == "responses"
    ):
        raise InputError(f"{value} holds no trait: its phenotype column is all missing.")
    if (
        isinstance(value, str | os.PathLike)
        and Path(value).suffix == ".fam"
        and "obs" in bundle.sample_data
    ):
        return _entry(bundle.sample_data, "obs", str(value))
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
