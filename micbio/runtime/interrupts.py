"""Make Ctrl-C end a run cleanly, wherever it lands."""

from __future__ import annotations

import _thread
import ctypes
import signal
import threading
import traceback
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from types import FrameType

_worker = threading.local()


@contextmanager
def abandonable(count: int) -> Iterator[ThreadPoolExecutor]:
    """Threads whose tasks stop at their next `check` once the caller has left."""
    left = threading.Event()
    with ThreadPoolExecutor(count, initializer=setattr, initargs=(_worker, "left", left)) as pool:
        try:
            yield pool
        finally:
            left.set()


def check() -> None:
    if hasattr(_worker, "left") and _worker.left.is_set():
        raise CancelledError


@contextmanager
def insistent() -> Iterator[None]:
    """Repeat an interrupt until it ends the block, since compiled libraries can swallow one.

    In Python code that a kernel has called it is only put off: there it can crash the process.
    """
    previous = signal.getsignal(signal.SIGINT)
    home = getattr(previous, "__module__", None) or ""
    # Any other handler belongs to a host program, and may have a part in C that would be lost.
    ordinary = previous is signal.default_int_handler or home.startswith("rpy2")
    if not ordinary or threading.current_thread() is not threading.main_thread():
        yield
        return

    retries: list[threading.Timer] = []

    def handle(number: int, frame: FrameType | None) -> None:
        modules = (one.f_globals.get("__name__", "") for one, _ in traceback.walk_stack(frame))
        in_numba = any(module.startswith("numba.") for module in modules)
        retries.append(threading.Timer(0.01 if in_numba else 1.0, _thread.interrupt_main))
        retries[-1].start()
        if not in_numba:
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        for retry in retries:
            retry.cancel()
        signal.signal(signal.SIGINT, previous)
    if retries:
        raise KeyboardInterrupt


@contextmanager
def taken_from_r() -> Iterator[None]:
    """Under reticulate, R and Python race for an interrupt. For a while, Python alone takes it."""
    # reticulate's handler is in C, where the signal module can neither see nor restore it.
    pointer, api = ctypes.c_void_p, ctypes.pythonapi
    get_handler = ctypes.PYFUNCTYPE(pointer, ctypes.c_int)(("PyOS_getsig", api))
    set_handler = ctypes.PYFUNCTYPE(pointer, ctypes.c_int, pointer)(("PyOS_setsig", api))
    native = get_handler(signal.SIGINT)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous or signal.SIG_DFL)
        set_handler(signal.SIGINT, native)
