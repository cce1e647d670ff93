"""The commands' flags, made from the declared options."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import click

from micbio.options import BY_ROLE, ROLES, Option, options_of

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_ALIASES = {"random_state": ("--seed",), "n_jobs": ("-j",)}
_NUMBERS = {"N": int, "RATE": float, "BITS": float}


def _all_of(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _number_or_word(text: Any) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _codes(text: Any) -> Any:
    if not isinstance(text, str):
        return text
    return [] if text == "none" else [_number_or_word(code.strip()) for code in text.split(",")]


def _word_or_mapping(text: Any) -> Any:
    if not isinstance(text, str) or "=" not in text:
        return text
    pairs = (pair.rpartition("=") for pair in text.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs}


def _flags(option: Option) -> list[Decorator]:
    """The library checks the values, so that a slip gets the same message everywhere."""
    metavar, name = option.metavar or "", option.name.replace("_", "-")
    kind: Any = _NUMBERS.get(metavar, str)
    if metavar in ("NAME|WEIGHT", "auto|N", "auto|BP"):
        kind = _number_or_word
    elif "=" in metavar:
        kind = _word_or_mapping
    elif metavar == "CODE,CODE":
        kind = _codes
    repeats = metavar == "FILE..."
    text = option.help.replace("`", "") + " May repeat." * repeats
    shared = {"type": kind, "metavar": "FILE" if repeats else metavar, "multiple": repeats}
    default = {} if option.default is None else {"default": option.default, "show_default": True}
    flags: list[Any] = [
        click.option(f"--{name}", *_ALIASES.get(option.name, ()), help=text, **shared, **default)
    ]
    if option.name in BY_ROLE:
        flags += [
            click.option(f"--{role}-{name}", help=f"The same, for the {role} alone.", **shared)
            for role in ROLES
        ]
    return flags


def declared(command: str, covariates: bool = True) -> Decorator:
    """The flags of a command's inputs and options."""
    return _all_of(
        click.option(
            "--features",
            "more_features",
            multiple=True,
            metavar="FILE",
            help="Another block of features; may repeat.",
        ),
        *[
            click.option(
                "--covariates",
                metavar="FILE|A,B,C",
                help=(
                    "A table of covariates, or FILE::a,b for some of its columns; or columns of "
                    "the responses' file, or of obs."
                ),
            )
        ]
        * covariates,
        *(flag for option in options_of(command) if option.metavar for flag in _flags(option)),
    )


def analysis(command: str, inputs: tuple[str, ...] = ("features",)) -> Decorator:
    return _all_of(
        *map(click.argument, inputs),
        click.argument("responses", required=False),
        click.option(
            "--out", "-o", required=True, metavar="DIR", help="The folder for the results."
        ),
        declared(command),
        click.option(
            "--scheduler",
            metavar="ADDRESS",
            help="A Dask scheduler's address, or its scheduler file.",
        ),
        click.option(
            "--progress/--no-progress",
            default=True,
            help="Show a progress bar on long work.  [default: on]",
        ),
    )
