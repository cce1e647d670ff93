"""The arguments and flags that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from micbio.options import CIS_WINDOW, ROLES, SAMPLES_IN

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _all_of(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def choice(flag: str, choices: tuple[str, ...], default: str | None, text: str) -> Decorator:
    """The library checks the value, so that a slip gets the same message everywhere."""
    return click.option(
        flag,
        default=default,
        metavar="NAME",
        show_default=True,
        help=f"{text} One of: {', '.join(choices)}.",
    )


out_folder = click.option(
    "--out", "-o", required=True, metavar="DIR", help="The folder for the results."
)

reading = _all_of(
    click.option(
        "--features",
        "more_features",
        multiple=True,
        metavar="FILE",
        help="Another block of features; may repeat.",
    ),
    click.option(
        "--covariates", metavar="FILE", help="A table of covariates, or obs columns as a,b,c."
    ),
    click.option("--layer", metavar="NAME", help="The layer of AnnData features to use."),
    click.option(
        "--samples-in",
        type=click.Choice(SAMPLES_IN),
        help="Where the samples are, if the IDs do not tell.",
    ),
    *(
        click.option(
            f"--{role}-samples-in",
            type=click.Choice(SAMPLES_IN),
            help=f"The same, for the {role} alone.",
        )
        for role in ROLES
    ),
    click.option(
        "--missing-codes",
        metavar="LIST",
        help=(
            "Feature values that mean missing, as -9,-1; or none.  [default: -9 and -1 among "
            "genotypes]"
        ),
    ),
)

analysis = _all_of(
    click.argument("features"),
    click.argument("responses", required=False),
    out_folder,
)

running = _all_of(
    click.option(
        "--coefficient-bits",
        type=float,
        metavar="BITS",
        help="The cost of a coefficient.  [default: the code's own]",
    ),
    reading,
    click.option(
        "--positions",
        multiple=True,
        metavar="FILE",
        help="Names, chromosomes and positions; may repeat.",
    ),
    click.option(
        "--cis-window",
        type=float,
        default=CIS_WINDOW,
        metavar="BP",
        show_default=True,
        help="How near a gene is cis.",
    ),
    click.option(
        "--permutations",
        type=int,
        default=0,
        metavar="N",
        help="Shuffle the samples N times to see what chance gives.",
    ),
    click.option(
        "--random-state",
        "--seed",
        type=int,
        default=0,
        metavar="N",
        show_default=True,
        help="The seed of the shuffles.",
    ),
    click.option(
        "--n-jobs", "-j", type=int, metavar="N", help="Threads.  [default: one for each core]"
    ),
    click.option(
        "--block-size",
        type=int,
        metavar="N",
        help="Features in a block; affects speed and memory only.",
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="A Dask scheduler's address, or its scheduler file."
    ),
    click.option(
        "--progress/--no-progress",
        default=True,
        help="Show a progress bar on long work.  [default: on]",
    ),
)
