"""Start the embedded R, once, or say why it cannot start."""

from __future__ import annotations

import importlib.util
import os
import shutil
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from micbio.errors import InputError

_HERE = Path(__file__).parent
WRAPPERS = _HERE / "wrappers" if (_HERE / "wrappers").is_dir() else _HERE.parent.parent / "R" / "R"
"""The R package's own source files: a copy in a wheel, and the originals in a checkout."""

_INSTALL = (
    "Install R, then run  pip install '.[r]'  in the micbio folder; "
    "for an R older than 4.5, run  pip install 'rpy2==3.5.17'  instead."
)


def _start() -> Any:
    host = os.environ.get("R_SESSION_INITIALIZED", "")
    if "reticulate" in host and f"PID={os.getpid()}" in host:
        raise RuntimeError("rpy2 is not safe in a Python that R hosts")
    if importlib.util.find_spec("rpy2") is None:
        raise RuntimeError("rpy2 is not installed")
    home = os.environ.get("R_HOME")
    # Checked first, because an R that cannot find its home ends the whole process.
    if not (Path(home, "library", "base").is_dir() if home else shutil.which("R")):
        raise RuntimeError("R was not found")
    from rpy2 import rinterface
    from rpy2.rinterface_lib import embedded

    if not embedded.isinitialized():
        _require_main_thread()
        with _environment_kept():
            rinterface.initr()
    return rinterface


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Undo what starting R does to the user's variables.

    R puts the system's libraries first, so that a child Python would load the wrong libpython.
    """
    before = dict(os.environ)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Environment variable .* redefined by R")
            yield
    finally:
        os.environ.pop("LD_LIBRARY_PATH", None)
        os.environ.update(before)


def _require_main_thread() -> None:
    if threading.current_thread() is not threading.main_thread():
        raise RuntimeError("R can only be used from the main thread")


@cache
def _outcome() -> tuple[Any, str]:
    try:
        return _start(), ""
    except Exception as error:  # rpy2 and R that do not fit each other fail in many ways
        return None, str(error) or type(error).__name__


def problem() -> str:
    """Why R cannot be used now; empty if it can."""
    try:
        _require_main_thread()
    except RuntimeError as error:
        return str(error)
    return _outcome()[1]


@contextmanager
def r_interface() -> Iterator[Any]:
    """rpy2's low-level interface, which has no global conversion rules to disturb."""
    if reason := problem():
        raise InputError(f"This needs R and rpy2, but {reason}. {_INSTALL}")
    from rpy2.rinterface_lib import openrlib

    with openrlib.rlock:
        yield _outcome()[0]


def to_raw(r: Any, data: bytes | bytearray) -> Any:
    return r.ByteSexpVector.from_memoryview(memoryview(data))


def from_raw(vector: Any) -> bytes:
    return np.asarray(vector).tobytes() if len(vector) else b""
