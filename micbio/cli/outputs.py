"""The output folder: what goes in it, and what may be replaced there."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from micbio.errors import InputError
from micbio.runtime.files import held, staged

if TYPE_CHECKING:
    from micbio.results import Result

_TABLES = (
    "pairs",
    "features",
    "responses",
    "credible_sets",
    "candidates",
    "signals",
    "steps",
    "notes",
)
_WHERE_FOUND = (
    "chains",
    "mediator_scans",
    "programs",
    "backgrounds",
    "interactions",
    "level_effects",
    "effect_curves",
    "founder_effects",
    "group_effects",
)
_FIRST_COLUMNS = ("feature", "response", "step", "action", "sample")
OUTPUTS = (*(f"{name}.tsv" for name in (*_TABLES, *_WHERE_FOUND)), "result.h5ad", "report.html")


@contextmanager
def results_folder(out: str) -> Iterator[Callable[..., None]]:
    """Holds the folder for this run alone, and yields the function that writes a result into it."""

    def write(result: Result, title: str = "micbio report") -> None:
        earlier = _earlier_result(Path(out).expanduser())
        with staged(out) as folder:
            write_result(result, folder, title)
            stale = [path for path in earlier if not (folder / path.name).exists()]
        for path in stale:
            path.unlink()
        if earlier:
            click.echo(f"Replaced the earlier result in {out}.", err=True)

    with held(out):
        _earlier_result(Path(out).expanduser())
        yield write


def _earlier_result(out: Path) -> list[Path]:
    """Its files. Any other file with the name of an output is the user's, and stops the run."""
    existing = [out / name for name in OUTPUTS if (out / name).is_file()]
    for path in existing:
        check_replaceable(path, (out / "result.h5ad").is_file())
    return existing


def check_replaceable(path: Path, beside_result: bool = True) -> None:
    if not path.is_file() or not path.stat().st_size:
        return
    if path.suffix == ".h5ad":
        import h5py

        ours = h5py.is_hdf5(path)
        if ours:
            with h5py.File(path, "r") as file:
                ours = "uns/micbio" in file and "uns/micbio/params" not in file  # not from `tl`
    else:
        with path.open("rb") as raw:
            start = raw.read(2**16).decode(errors="replace")
        first = re.split(r"[\t,\r\n]", start, maxsplit=1)[0]
        ours = beside_result and (
            "Content-Security-Policy" in start
            if path.suffix == ".html"
            else first in _FIRST_COLUMNS
        )
    if not ours:
        raise InputError(
            f"{path} exists, and micbio did not write it. Move it, or choose another --out."
        )


def write_result(result: Result, folder: Path, title: str = "micbio report") -> None:
    import pandas as pd

    from micbio import report
    from micbio.results.export import write_table

    for name in _TABLES:
        # A scan has no steps, but must not leave those of an earlier selection behind.
        write_table(
            getattr(result, name, pd.DataFrame(columns=["step", "feature"])), folder / f"{name}.tsv"
        )
    for name in _WHERE_FOUND:
        if (table := getattr(result, name, None)) is not None and (len(table) or name == "chains"):
            write_table(table, folder / f"{name}.tsv")
    result.save(folder / "result.h5ad")
    report.write(result, folder / "report.html", title=title)
