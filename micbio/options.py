"""The options' names and their checks. Imports nothing numerical, so that `--help` is instant."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from micbio.errors import InputError

CODES = ("adaptive", "partial", "full", "ric", "aic", "bic")
SCAN_CODES = ("partial", "full", "ric")
MIC_METHODS = ("bonferroni-mic", "bh-mic")
ADJUSTMENTS = ("bonferroni", "bh", "holm", "hochberg", "hommel", "by")
METHODS = ("calibrated", *MIC_METHODS, *ADJUSTMENTS, *(f"{name}-matrix" for name in ADJUSTMENTS))
FAMILIES = ("auto", "gaussian", "binomial")
COVARIANCES = ("diagonal", "full", "ledoit-wolf", "schafer-strimmer")
ENGINES = ("auto", "r", "builtin")
SAMPLES_IN = ("rows", "columns")
ROLES = ("features", "responses", "covariates")
CIS_WINDOW = 1_000_000


def check_choice(option: str, value: Any, choices: Sequence[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        names = [choice for choice in choices if choice]
        close = difflib.get_close_matches(str(value).lower(), names, 1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"Unknown {option} {value!r}: choose from {', '.join(names)}.{hint}")


def check_number(
    option: str, value: Any, low: float, high: float = math.inf, whole: bool = False
) -> None:
    """`value` must lie from `low` to `high`; None passes."""
    if value is None:
        return
    number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (number and low <= value <= high and math.isfinite(value)):
        span = (
            f" from {low:g} to {high:g}"
            if high < math.inf
            else f" of at least {low:g}" * (low > -math.inf)
        )
        raise InputError(f"{option} must be a {'whole ' * whole}number{span}, not {value!r}.")


@dataclass(frozen=True)
class Reading:
    """How to read the inputs."""

    layer: str | None = None
    positions: Any = None
    samples_in: str | Mapping[str, str] | None = None
    missing_codes: Sequence[float] | float | None = None

    def __post_init__(self) -> None:
        by_role = (
            self.samples_in
            if isinstance(self.samples_in, Mapping)
            else {"features": self.samples_in}
        )
        for role, value in by_role.items():
            check_choice("key of samples_in", role, ROLES)
            check_choice("samples_in", value, (*SAMPLES_IN, None))
        for code in self.codes or ():
            check_number("missing_codes", code, -math.inf)

    def orientation(self, role: str) -> str | None:
        return (
            self.samples_in.get(role) if isinstance(self.samples_in, Mapping) else self.samples_in
        )

    @property
    def codes(self) -> tuple[Any, ...] | None:
        codes = self.missing_codes
        return None if codes is None else tuple(codes) if isinstance(codes, Iterable) else (codes,)


def check_selection(
    code: Any, family: Any, coefficient_bits: Any, covariance: Any, prefilter: Any
) -> None:
    check_choice("code", code, CODES)
    check_choice("family", family, FAMILIES)
    check_number("coefficient_bits", coefficient_bits, 0)
    check_number("prefilter", prefilter, 1, whole=True)
    if isinstance(covariance, Real):
        check_number("covariance, as a shrinkage weight,", covariance, 0, 1)
    else:
        check_choice("covariance", covariance, COVARIANCES)
    if coefficient_bits is not None and code in ("aic", "bic"):
        raise InputError(
            f"coefficient_bits does not apply to code {code!r}, which fixes its own cost."
        )
    for option, used in (
        ("covariance", covariance not in ("diagonal", 1)),
        ("prefilter", prefilter is not None),
    ):
        if used and code not in ("partial", "full"):
            raise InputError(
                f"{option} applies to the codes 'partial' and 'full', not to {code!r}."
            )


def check_scan(method: Any, alpha: Any, code: Any, coefficient_bits: Any, engine: Any) -> None:
    check_choice("method", method, METHODS)
    check_choice("engine", engine, ENGINES)
    check_number("coefficient_bits", coefficient_bits, 0)
    check_number("alpha", alpha, 0, 1)
    if not alpha:
        raise InputError(f"alpha must be above 0 and at most 1, not {alpha!r}.")
    if method in MIC_METHODS:
        check_choice(f"code for {method}", code, (*SCAN_CODES, None))
        return
    if code is not None and (method, code) != ("calibrated", "adaptive"):
        check_choice("code", code, CODES)
        raise InputError(
            f"code {code!r} does not apply to method {method!r}; it is for "
            f"{' and '.join(MIC_METHODS)}."
        )
    if coefficient_bits is not None and method != "calibrated":
        raise InputError(
            f"coefficient_bits does not apply to method {method!r}, whose level is alpha."
        )


def check_run(
    permutations: Any, random_state: Any, n_jobs: Any, cis_window: Any, block_size: Any
) -> None:
    check_number("permutations", permutations, 0, whole=True)
    check_number("n_jobs", n_jobs, -math.inf, whole=True)
    check_number("block_size", block_size, 1, whole=True)
    check_number("cis_window", cis_window, 0)
    if not hasattr(random_state, "permutation"):
        check_number("random_state", random_state, 0, whole=True)
    if n_jobs == 0:
        raise InputError("n_jobs cannot be 0: give a number of threads, or -1 for every core.")


def recorded(**settings: Any) -> dict[str, Any]:
    """Settings as JSON can hold them. A random generator leaves no seed to record."""

    def simple(value: Any) -> Any:
        if isinstance(value, Real):
            return int(value) if isinstance(value, Integral) else float(value)
        return value if isinstance(value, str) else None

    return {name: simple(value) for name, value in settings.items()}
