"""A temporary file of columns, for what is slow to make and too large to keep in memory."""

from __future__ import annotations

import shutil
import tempfile
from threading import Lock
from typing import Any
from weakref import finalize

import numpy as np

from micbio.errors import InputError

_SPARE_DISK = 2**28


def check_room(label: object) -> None:
    if shutil.disk_usage(tempfile.gettempdir()).free < _SPARE_DISK:
        raise InputError(
            f"The temporary folder has no room for {label}. Set TMPDIR, or convert it to PLINK."
        )


class Spill:
    """Sliced like an array of samples by columns."""

    def __init__(self, n: int, dtype: str, label: object) -> None:
        self.shape, self.dtype, self._label = (n, 0), np.dtype(dtype), label
        self._file, self._lock = tempfile.TemporaryFile(), Lock()  # noqa: SIM115
        finalize(self, self._file.close)

    def append(self, values: np.ndarray[Any, Any]) -> None:
        """One column, or several by samples."""
        n, width = self.shape
        self._file.write(values.astype(self.dtype, copy=False).tobytes())
        self.shape = n, width + values.size // n
        if n * width // 2**24 != n * self.shape[1] // 2**24:
            check_room(self._label)

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray[Any, Any]:
        start, stop, _ = index[1].indices(self.shape[1])
        stride = self.shape[0] * self.dtype.itemsize
        with self._lock:
            self._file.seek(start * stride)
            data = self._file.read((stop - start) * stride)
        return np.frombuffer(data, self.dtype).reshape(stop - start, self.shape[0]).T
