"""R values as lists of byte strings, and back. The other end is `wire.R` in the R package.

Raw bytes cross safely between any R and any Python, whereas reticulate's own conversions depend on
the versions of both, and rpy2's on global rules. No value is ever parsed as code.

The first chunk holds three integers for each value, depth first: its type, its length and its
number of attributes. Each atomic vector has one further chunk, and a character vector two (the
strings, each ended by a zero byte, and the places of its NA). A value with attributes is followed
by their names and then by their values.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.results.state import Labels

_NULL, _DOUBLE, _INTEGER, _LOGICAL, _CHARACTER, _LIST = range(6)
_NA = np.iinfo(np.int32).min


class RMatrix(NamedTuple):
    values: np.ndarray[Any, Any]
    rownames: Any = None
    colnames: Any = None


def decode(chunks: Sequence[Any]) -> Any:
    """Vectors become arrays, named lists dicts, and factors and data frames those of pandas."""
    headers = iter(np.frombuffer(chunks[0], np.int32).reshape(-1, 3).tolist())
    return _read(headers, iter(chunks[1:]))


def _read(headers: Iterator[list[int]], chunks: Iterator[Any]) -> Any:
    kind, length, n_attributes = next(headers)
    data: Any = None
    if kind == _LIST:
        data = [_read(headers, chunks) for _ in range(length)]
    elif kind == _CHARACTER:
        data = np.array(
            bytes(next(chunks)).decode(errors="replace").split("\0")[:length], dtype=object
        )
        data[np.frombuffer(next(chunks), np.int32) - 1] = None
    elif kind == _DOUBLE:
        data = np.frombuffer(next(chunks), np.float64)
    elif kind != _NULL:
        numbers = np.frombuffer(next(chunks), np.int32)
        data, missing = numbers == 1 if kind == _LOGICAL else numbers, numbers == _NA
        if missing.any():
            data = (pd.arrays.BooleanArray if kind == _LOGICAL else pd.arrays.IntegerArray)(
                data.copy(), missing
            )
    names = _read(headers, chunks) if n_attributes else ()
    return _with_attributes(data, {name: _read(headers, chunks) for name in names})


def _with_attributes(data: Any, attributes: dict[str, Any]) -> Any:
    classes = list(attributes.get("class", ()))
    if "factor" in classes:
        codes = pd.array(data, dtype="Int64").to_numpy(dtype=int, na_value=0) - 1
        return pd.Categorical.from_codes(
            codes, pd.Index(attributes["levels"], dtype=object), "ordered" in classes
        )
    if "data.frame" in classes:
        rows = attributes["row.names"]
        index = pd.Index(rows, dtype=object) if rows.dtype == object else pd.RangeIndex(len(rows))
        return pd.DataFrame(dict(enumerate(data)), index).set_axis(
            pd.Index(attributes.get("names", []), dtype=object), axis=1
        )
    if "dim" in attributes:
        values = (
            data if isinstance(data, np.ndarray) else data.to_numpy(dtype=float, na_value=np.nan)
        )
        return RMatrix(
            values.reshape(attributes["dim"], order="F"), *attributes.get("dimnames", ())
        )
    return dict(zip(attributes["names"], data, strict=True)) if "names" in attributes else data


def encode(value: Any) -> list[bytearray]:
    headers: list[int] = []
    chunks: list[bytearray] = []
    _write(value, headers, chunks)
    return [_bytes(np.array(headers), np.int32), *chunks]


def _bytes(array: np.ndarray[Any, Any], dtype: type) -> bytearray:
    return bytearray(np.ascontiguousarray(array, dtype).data)


def _write(value: Any, headers: list[int], chunks: list[bytearray]) -> None:
    data, attributes = _without_attributes(value)
    if data is None:
        headers += [_NULL, 0, 0]
    elif isinstance(data, list):
        headers += [_LIST, len(data), len(attributes)]
        for item in data:
            _write(item, headers, chunks)
    else:
        kind, payload = _vector(data)
        headers += [kind, len(data), len(attributes)]
        chunks += payload
    if attributes:
        for item in (np.array(list(attributes), dtype=object), *attributes.values()):
            _write(item, headers, chunks)


def _without_attributes(value: Any) -> tuple[Any, dict[str, Any]]:
    if isinstance(value, pd.Series | pd.Index):
        value = value.to_numpy() if isinstance(value.dtype, np.dtype) else value.array
    if isinstance(value, pd.Categorical):
        codes, attributes = _without_attributes(
            Labels(value.codes, np.asarray(value.categories, dtype=object))
        )
        return codes, attributes | (
            {"class": np.array(["ordered", "factor"])} if value.ordered else {}
        )
    if isinstance(value, Labels):
        codes = np.add(value.codes, 1, dtype=np.int32, casting="unsafe")
        codes[codes == 0] = _NA
        return codes, {"levels": value.levels.astype(object), "class": "factor"}
    if isinstance(value, pd.DataFrame):
        names, rows = (np.asarray(labels, dtype=object) for labels in (value.columns, value.index))
        attributes = {"names": names, "row.names": rows, "class": "data.frame"}
        return [value.iloc[:, at] for at in range(value.shape[1])], attributes
    if isinstance(value, RMatrix):
        named = value.rownames is not None or value.colnames is not None
        attributes = {"dim": np.array(value.values.shape)} | (
            {"dimnames": list(value[1:])} if named else {}
        )
        return value.values.ravel(order="F"), attributes
    if isinstance(value, tuple):
        return list(value), {}
    if isinstance(value, Mapping):
        return list(value.values()), {"names": np.array(list(value), dtype=object)}
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return _without_attributes(RMatrix(value))
    return (np.array([value]) if np.isscalar(value) else value), {}


def _vector(data: Any) -> tuple[int, list[bytearray]]:
    kind, plain = data.dtype.kind, isinstance(data, np.ndarray)
    if kind in "iub" and (data.dtype == np.int32 or kind == "b" or not (abs(data) >= 2**31).any()):
        numbers = data if plain else data.astype("Int64").to_numpy(dtype=np.int32, na_value=_NA)
        return _LOGICAL if kind == "b" else _INTEGER, [_bytes(numbers, np.int32)]
    if kind in "iuf":
        return _DOUBLE, [
            _bytes(data if plain else data.to_numpy(dtype=float, na_value=np.nan), np.float64)
        ]
    words = list(map(str, np.asarray(data, dtype=object)))
    strings = "\0".join([*words, ""])
    if strings.count("\0") > len(words):  # R's strings cannot hold a zero byte
        strings = "".join(word.replace("\0", "") + "\0" for word in words)
    return _CHARACTER, [
        bytearray(strings.encode()),
        _bytes(np.flatnonzero(pd.isna(data)) + 1, np.int32),
    ]
