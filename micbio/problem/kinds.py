"""Which kind of trait each response is; and the columns that go with one: events and exposures."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.model.families.binomial import Binomial
from micbio.core.model.families.count import Count
from micbio.core.model.families.newton import Family
from micbio.core.model.families.ordinal import Ordinal
from micbio.core.model.families.survival import Survival
from micbio.core.numeric import Flags, Floats, Ints
from micbio.errors import InputError, a_few, caution
from micbio.io.table import Note, Table
from micbio.options import Reading
from micbio.problem.ids import no_such_column

_MOST_SCORES = 50
_TIME = re.compile(r"(?i)time|surv(ival)?|follow.?up|days|months|^t(?=[._])")
_EVENT = re.compile(r"(?i)events?|status|dead|death|died|^e(?=[._])")
_CENSORED = re.compile(r"(?i)cens(or(ed|ing)?)?")


class Kinds(NamedTuple):
    columns: Ints  # of the table. The others are events and exposures
    families: list[Family | None]  # of those; None for a plain numeric response
    notes: list[Note]


def kinds_of(values: Floats, traits: Table, reading: Reading, modelled: bool) -> Kinds:
    """In place, two-valued responses become 0 and 1, and a time without its event a gap."""
    names = list(traits.column_names)
    events = _by_number(reading.event or {}, "event", traits)
    if reading.event is None:
        events = plain_events(values, traits, reading.family if modelled else None)
    exposures = _exposures(reading, traits)
    companions = {*events.values(), *exposures.values()}
    columns = [r for r in range(len(names)) if r not in companions]
    asked = reading.family if isinstance(reading.family, Mapping) else {}
    if absent := [name for name in map(str, asked) if name not in names]:
        raise no_such_column("family", absent, traits)
    asked = {str(name): kind for name, kind in asked.items()}
    default = "auto" if isinstance(reading.family, Mapping) else reading.family
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    two = ~((values > low[:, None]) & (values < high[:, None])).any(axis=1) & (low < high)
    families, notes = list[Family | None](), list[Note]()
    for r in columns:
        kind, exposure = asked.get(names[r], default), exposures.get(r, exposures.get(-1))
        if r in events:
            kind = "survival"
        elif kind == "auto":
            kind = _likeliest(values[r], two[r], r in traits.ordered and modelled, exposure)
        if kind == "binomial" and two[r] and (low[r], high[r]) != (0, 1):
            values[r] = (values[r] - low[r]) / (high[r] - low[r])
            notes.append(Note("coded", "response", [names[r]], f"as {low[r]:g}=0, {high[r]:g}=1"))
        families.append(_family(kind, values, traits, r, events.get(r, exposure)))
    if exposures and not any(isinstance(one, Count) for one in families):
        raise InputError("offset is the exposure of counts, and no response is a count.")
    return Kinds(np.array(columns, np.int64), families, notes)


def _likeliest(values: Floats, two: bool, ordered: bool, exposure: int | None) -> str:
    if two:
        return "binomial"
    if ordered:
        return "ordinal"
    whole = not ((values < 0) | (values % 1 > 0)).any()
    return "count" if exposure is not None and whole else "gaussian"


def _family(kind: str, values: Floats, traits: Table, r: int, other: int | None) -> Family | None:
    """`other` is the column of a time's event, or of a count's exposure."""
    if kind == "gaussian":
        return None
    if other is not None and kind in ("count", "survival"):
        values[r, np.isnan(values[other])] = np.nan
    y, seen = values[r], ~np.isnan(values[r])
    if kind == "binomial":
        _check_two_values(values, traits, r, "family 'binomial'")
        return Binomial(y[seen])
    if kind == "ordinal":
        if (count := np.unique(y[seen]).size) > _MOST_SCORES:
            raise InputError(
                f"{traits.label}, column {traits.column_names[r]!r}: family 'ordinal' takes up to "
                f"{_MOST_SCORES} scores, and there are {count:,}. Use 'gaussian'."
            )
        return Ordinal(y[seen])
    if kind == "count":
        _refuse((y < 0) | (y % 1 > 0), values, traits, r, "is not a count")
        if other is None:
            return Count(y[seen], np.ones(seen.sum()))
        _refuse(seen & (values[other] <= 0), values, traits, other, "is no exposure or depth")
        return Count(y[seen], values[other, seen] / values[other, seen].mean())
    assert other is not None
    _refuse(y < 0, values, traits, r, "is a negative time")
    _check_two_values(values, traits, other, "an event")
    flags = values[other, seen]
    events = flags == flags.max(initial=1) if np.unique(flags).size > 1 else flags != 0
    if not events.any():
        raise InputError(
            f"{traits.label}, column {traits.column_names[other]!r}: no event was seen, so "
            f"{traits.column_names[r]!r} says nothing of any feature. Leave it out."
        )
    return Survival(y[seen], 1.0 * events)


def _refuse(wrong: Flags, values: Floats, traits: Table, r: int, why: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(f"{traits.place(row, r)}: {values[r, row]:g} {why}.")


def _check_two_values(values: Floats, traits: Table, r: int, what: str) -> None:
    low, high = np.fmin.reduce(values[r]), np.fmax.reduce(values[r])
    if (between := (values[r] > low) & (values[r] < high)).any():
        row = int(between.argmax())
        raise InputError(
            f"{traits.place(row, r)}: {what} needs two values, and {values[r, row]:g} is a third "
            f"beside {low:g} and {high:g}."
        )


def _by_number(mapping: Mapping[Any, Any], option: str, traits: Table) -> dict[int, int]:
    names, named = (
        traits.column_names,
        pd.Index([str(one) for pair in mapping.items() for one in pair]),
    )
    if absent := [name for name in named if name not in names]:
        raise no_such_column(option, absent, traits)
    return dict(names.get_indexer(named).reshape(-1, 2).tolist())


def _exposures(reading: Reading, traits: Table) -> dict[int, int]:
    """The column of each count's exposure. Under -1 stands that of all."""
    if isinstance(reading.offset, Mapping):
        return _by_number(reading.offset, "offset", traits)
    named = traits.column_names.get_indexer(reading.columns_of("offset"))
    return {-1: named.item()} if named.size else {}


def plain_events(values: Floats, traits: Table, family: Any) -> dict[int, int]:
    """Columns such as `os_time` and `os_status`. They are paired if `family` is left to micbio."""
    names, pairs = list(traits.column_names[:1000]), dict[int, int]()
    flags = [at for at, name in enumerate(names) if _EVENT.search(name) or _CENSORED.search(name)]
    flags = [at for at in flags if pd.Series(values[at]).nunique() == 2]
    for r, name in enumerate(names if flags else ()):
        if _TIME.search(name) and r not in flags and not (values[r] < 0).any():
            stem = _stem(name, _TIME)
            mine = [at for at in flags if _stem(names[at], _EVENT, _CENSORED) in (stem, "")]
            pairs |= {r: mine[0]} if len(mine) == 1 else {}
    sure = family == "auto" and len(set(pairs.values())) == len(pairs)
    sure &= not any(_CENSORED.search(names[at]) for at in pairs.values())
    if pairs:
        mapping = {names[r]: names[at] for r, at in pairs.items()}
        caution(
            f"Took {a_few(mapping)} as a censored time, whose event was seen where "
            f"{a_few(mapping.values())} has its higher value. If not, set event to 'none'."
            if sure
            else f"{a_few(mapping)} and {a_few(mapping.values())} look like a censored time and "
            "its event, but were analysed as plain traits, so a feature that only acts on dropout "
            f"may be reported. Give event={mapping}, with 1 where the event was seen."
        )
    return pairs if sure else {}


def _stem(name: str, *words: re.Pattern[str]) -> str:
    for word in words:
        name = word.sub("", name)
    return re.sub(r"[\W_]", "", name).lower()
