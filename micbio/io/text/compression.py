"""Read a file's bytes or text, whatever its compression and encoding, within the size limits."""

from __future__ import annotations

import math
import re
import zipfile
from collections.abc import Iterator
from io import BufferedReader
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes
from xopen import xopen

from micbio.errors import InputError, a_few
from micbio.runtime import limits


def members(archive: zipfile.ZipFile) -> list[str]:
    """Its files, without what macOS adds."""
    names = [name for name in archive.namelist() if not name.endswith("/")]
    return [name for name in names if not ("__MACOSX" in name or Path(name).name.startswith("."))]


def _opened(raw: BufferedReader, path: Path) -> Any:
    """The content tells the compression. A zip archive may hold one table."""
    if not raw.peek(4).startswith(b"PK\x03\x04"):
        return xopen(raw, "rb", threads=0)  # type: ignore[call-overload]
    archive = zipfile.ZipFile(raw)
    if len(names := members(archive)) != 1:
        raise InputError(
            f"{path} is a zip archive of {len(names)} files ({a_few(names)}), and micbio reads "
            "one that holds a single table or an R/qtl2 cross. Unpack it first."
        )
    return archive.open(names[0])


_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_SPACES, _INVISIBLE = re.compile("[\u00a0\u2007\u2009\u202f]"), re.compile("[\u200b\ufeff]")
_CHUNK = 2**23
_WAY_OUT = "Data of that size streams from PLINK, VCF, h5ad or zarr."


def chunks(path: Path, size: int = _CHUNK) -> Iterator[bytes]:
    """The decompressed content; refuses a file that expands as no real data does."""
    try:
        # By its number, or xopen would go by the name.
        with path.open("rb") as named, open(named.fileno(), "rb", closefd=False) as raw:
            stream, total = _opened(raw, path), 0
            while chunk := stream.read(size):
                total += len(chunk)
                if total > limits.TRUSTED_BYTES and total > limits.MAX_EXPANSION * raw.tell():
                    raise InputError(
                        f"{path} expands to over {limits.MAX_EXPANSION} times its size, past the "
                        "limit for a compressed file. If it is real data, decompress it first."
                    )
                yield chunk
    except InputError:
        raise
    except Exception as error:  # each compression's library has errors of its own
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        raise InputError(f"{path} is truncated or damaged: {error}.") from error


def check_size(path: Path, size: int) -> None:
    if size > limits.MAX_TEXT_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {limits.MAX_TEXT_BYTES / 2**30:g} GiB. {_WAY_OUT}"
        )
    limits.check_memory(10 * size, f"Reading {path}", _WAY_OUT)


def read_bytes(path: Path) -> bytes:
    check_size(path, path.stat().st_size)
    kept, total = [], 0
    for chunk in chunks(path):
        total += len(chunk)
        check_size(path, total)
        if total <= limits.TRUSTED_BYTES:
            kept.append(chunk)
    # A large file is measured first and only then held.
    return b"".join(kept if total <= limits.TRUSTED_BYTES else chunks(path))


def read_text(path: Path) -> tuple[str, bool]:
    return decode(read_bytes(path), path)


def decode(data: bytes, path: Path | str) -> tuple[str, bool]:
    """The text with plain newlines and spaces, and whether it was taken as Windows-1252."""
    # A table of numbers is no prose, so how odd its text looks must not count against it.
    readings = from_bytes(data, threshold=math.inf, cp_isolation=_ENCODINGS)
    found = min(readings, key=lambda one: ("\0" in str(one), one.encoding != "utf_8"), default=None)
    text = "\0" if found is None else str(found)
    if found is None or "\0" in text:
        raise InputError(f"{path} is not a text table, nor any other format that micbio reads.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = _INVISIBLE.sub("", _SPACES.sub(" ", text))
    return text.rstrip("\x1a"), found.encoding == "cp1252"
