"""From flags to the library's arguments, and running an analysis with them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from micbio.cli.outputs import OUTPUTS, results_folder
from micbio.errors import InputError, require
from micbio.options import BY_ROLE, ROLES
from micbio.runtime.files import check_writable

if TYPE_CHECKING:
    from micbio.results import Result


def library_arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """The reading flags as the library takes them; the others pass through."""
    arguments = dict(flags)
    files = [arguments["features"], *arguments.pop("more_features")]
    if len(files) > 1:
        stems = [Path(file.rpartition("::")[2]).name.split(".")[0] for file in files]
        names = [
            f"{stem}{at + 1}" if stems.count(stem) > 1 else stem for at, stem in enumerate(stems)
        ]
        arguments["features"] = dict(zip(names, files, strict=True))
    for name in BY_ROLE:
        own = {role: arguments.pop(f"{role}_{name}") for role in ROLES}
        for role in ROLES if name == "samples_in" else ROLES[:1]:
            own[role] = flags[name] if own[role] is None else own[role]
        arguments[name] = own
    return arguments


def check_inputs_survive(flags: dict[str, Any], outputs: Iterable[Path]) -> None:
    given = [
        flags.get(name) for name in (*ROLES, "result", "kinship", "genes", "groups", "mediators")
    ] + [
        *flags.get("more_features", ()),
        *flags.get("positions", ()),
    ]
    inputs = {os.path.realpath(str(name).partition("::")[0]) for name in given if name}
    for output in outputs:
        if os.path.realpath(output) in inputs:
            raise InputError(
                f"The output would overwrite the input {output}. Choose another --out."
            )


def analyse(
    method: Callable[..., Result], out: str, scheduler: str | None, flags: dict[str, Any]
) -> None:
    check_writable(out)
    check_inputs_survive(flags, (Path(out, name) for name in OUTPUTS))
    with results_folder(out) as write:
        with _dask_client(scheduler) as client:
            result = method(client=client, **library_arguments(flags))
        write(result)
    click.echo(result.summary())
    click.echo(f"Wrote the results to {out}; open {Path(out, 'report.html')}", err=True)


@contextmanager
def _dask_client(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    distributed = require("distributed", "dask", "--scheduler")
    where = {"scheduler_file" if Path(scheduler).is_file() else "address": scheduler}
    try:
        client = distributed.Client(**where, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the Dask scheduler {scheduler}: {error}") from error
    with client:
        yield client
