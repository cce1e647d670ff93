"""Output that appears whole or not at all."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from micbio.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def staged(directory: PathLike) -> Iterator[Path]:
    """Yields a scratch folder; if all goes well, its files then move into `directory`."""
    directory = Path(directory).expanduser()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".micbio-", dir=directory) as scratch:
            yield Path(scratch)
            files = sorted(Path(scratch).iterdir())
            for file in files:
                if (directory / file.name).is_dir():
                    raise InputError(f"Cannot write {directory / file.name}: it is a folder.")
            for file in files:
                file.replace(directory / file.name)
    except OSError as error:
        raise InputError(f"Cannot write in {directory}: {error.strerror or error}.") from error


@contextmanager
def staged_file(path: PathLike) -> Iterator[Path]:
    if Path(path).expanduser().is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    with staged(Path(path).parent) as scratch:
        yield scratch / Path(path).name


def check_writable(directory: PathLike) -> None:
    """Fail before a long run, not after it."""
    path = Path(directory).expanduser().absolute()
    existing = next(folder for folder in (path, *path.parents) if folder.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write in {directory}: {existing} is not a writable folder.")
