"""Output that appears whole or not at all."""

from __future__ import annotations

import os
import platform
import re
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from micbio.errors import InputError

PathLike = str | os.PathLike[str]
_PREFIX, _DAY = ".micbio-", 86_400
_SCRATCH = re.compile(rf"{re.escape(_PREFIX)}([0-9a-f]{{8}})-(\d{{1,9}})-[a-z0-9_]{{8}}")
"""The name that `staged` gives a folder: the machine, the process and eight random characters."""


def _host() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


def _clear_abandoned(directory: Path) -> None:
    """Remove the scratch folders of killed runs, and leave those of runs that may be writing."""
    for folder in directory.glob(f"{_PREFIX}*"):
        import psutil

        owner = _SCRATCH.fullmatch(folder.name)
        if owner is None:
            continue
        with suppress(OSError):
            if owner[1] == _host():
                dead = not psutil.pid_exists(int(owner[2]))
            else:  # another machine on the same file system
                dead = time.time() - folder.stat().st_mtime > _DAY
            if dead and not folder.is_symlink():
                shutil.rmtree(folder)


@contextmanager
def staged(directory: PathLike) -> Iterator[Path]:
    """Yields a scratch folder; if all goes well, its files then move into `directory`."""
    directory = Path(directory).expanduser()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        _clear_abandoned(directory)
        with tempfile.TemporaryDirectory(
            prefix=f"{_PREFIX}{_host()}-{os.getpid()}-", dir=directory
        ) as scratch:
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


@contextmanager
def held(directory: PathLike) -> Iterator[None]:
    """Keep other runs out of a folder. The system lets go of it if this one is killed."""
    path = Path(directory).expanduser().absolute()
    made = [folder for folder in (path, *path.parents) if not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with suppress(ImportError):  # Windows has no such lock
            import fcntl

            stack.callback(os.close, handle := os.open(path, os.O_RDONLY))
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"Another run is writing to {directory}. Choose another --out."
                ) from None
            except OSError:  # nor have some network file systems
                pass
        try:
            yield
        finally:
            with suppress(OSError):  # they are empty only if the run failed
                for folder in made:
                    folder.rmdir()
