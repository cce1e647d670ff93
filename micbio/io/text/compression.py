"""Read a file's bytes or text, whatever its compression and encoding, within the size limits."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from micbio.errors import InputError, a_few
from micbio.runtime import limits

_ZIP = b"PK\x03\x04"


def _unzstd(raw: IO[bytes]) -> Any:
    import zstandard

    def pieces() -> Iterator[bytes]:
        # Frame by frame, since the library's own reader is silent about a file that is cut short.
        frame, pending = None, b""
        try:
            while pending := pending or raw.read(2**14):
                frame = frame or zstandard.ZstdDecompressor().decompressobj()
                yield frame.decompress(pending)
                pending, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
        except zstandard.ZstdError as error:
            raise EOFError(error) from error
        if frame is not None:
            raise EOFError("the last frame is incomplete")

    return _Pieces(pieces())


class _Pieces:
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces

    def read(self, size: int) -> bytes:
        kept, total = [], 0
        while total < size and (piece := next(self._pieces, None)) is not None:
            kept.append(piece)
            total += len(piece)
        return b"".join(kept)


def members(archive: zipfile.ZipFile) -> list[str]:
    """Its files, without what macOS adds."""
    names = [name for name in archive.namelist() if not name.endswith("/")]
    return [name for name in names if not ("__MACOSX" in name or Path(name).name.startswith("."))]


def _unzip(raw: IO[bytes]) -> Any:
    archive = zipfile.ZipFile(raw)
    if len(names := members(archive)) != 1:
        raise InputError(
            f"{raw.name} is a zip archive of {len(names)} files ({a_few(names)}), and micbio reads "
            "one that holds a single table or an R/qtl2 cross. Unpack it first."
        )
    return archive.open(names[0])


_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _unzstd,
    _ZIP: _unzip,
}
_SPACES, _INVISIBLE = re.compile("[\u00a0\u2007\u2009\u202f]"), re.compile("[\u200b\ufeff]")
_CHUNK = 2**23
_WAY_OUT = "Data of that size streams from PLINK, VCF, h5ad or zarr."
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def chunks(path: Path, size: int = _CHUNK) -> Iterator[bytes]:
    """The decompressed content; refuses a file that expands as no real data does."""
    try:
        with path.open("rb") as raw:
            start = raw.read(10)
            raw.seek(0)
            opener = next(
                (opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None
            )
            stream, total = opener(raw) if opener else raw, 0
            while chunk := stream.read(size):
                total += len(chunk)
                if total > limits.TRUSTED_BYTES and total > limits.MAX_EXPANSION * raw.tell():
                    raise InputError(
                        f"{path} expands to over {limits.MAX_EXPANSION} times its size, past the "
                        "limit for a compressed file. If it is real data, decompress it first."
                    )
                yield chunk
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is truncated or damaged: {error}.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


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
    """The text with plain newlines and spaces, and whether it had to be taken as Windows-1252."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    start = data[:400]
    if encoding is None and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(
                f"{path} is truncated or damaged: it is not {encoding} at byte {error.start}."
            ) from error
        text, guessed = data.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError(f"{path} is not a text table, nor any other format that micbio reads.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = _INVISIBLE.sub("", _SPACES.sub(" ", text))
    return text.rstrip("\x1a"), guessed
