"""What micbio raises, and warns of, when the trouble is in the user's input."""

from __future__ import annotations

import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from types import ModuleType

_cautions: ContextVar[list[str]] = ContextVar("cautions")
_silent = ContextVar("silent", default=False)


class InputError(ValueError):
    """The input cannot be used; the message names the cause and the place."""


class InputWarning(UserWarning):
    """The input was used, but something in it was dropped, imputed or reinterpreted."""


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the user's line, not at micbio's."""
    if _silent.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("micbio."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


@contextmanager
def silenced() -> Iterator[None]:
    """No `InputWarning` from this thread. The filters of `warnings` would act on all."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def caution(message: str) -> None:
    """Warn of something that could change a conclusion.

    It also goes in the summary and the report.
    """
    if message not in (kept := _cautions.get([])):
        kept.append(message)
        warn(message)


def cautions() -> list[str]:
    return list(_cautions.get([]))


@contextmanager
def keeping_cautions() -> Iterator[None]:
    token = _cautions.set([])
    try:
        yield
    finally:
        _cautions.reset(token)


def a_few(names: Iterable[object], limit: int = 3) -> str:
    """The first few names, quoted, for a message."""
    first = list(islice(names, limit + 1))
    return ", ".join(repr(str(name)) for name in first[:limit]) + ", ..." * (len(first) > limit)


def counted(count: int, noun: str) -> str:
    """`1 pair`, `1,200 pairs`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module!r}. It comes with micbio's '{extra}' extra: "
            f"in the micbio folder, run  pip install '.[{extra}]'"
        ) from error
