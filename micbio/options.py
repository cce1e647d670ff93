"""Every option, declared once with its default, its help and its check.

`select`, `scan`, their docstrings, the command line and the manual's table are all made from these.
Imports nothing numerical, so that `--help` is instant.
"""

from __future__ import annotations

import functools
import inspect
import math
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeVar, cast

from micbio.checks import check_choice, check_number
from micbio.errors import InputError, keeping_cautions

CODES = ("adaptive", "partial", "full", "ric", "aic", "bic")
SCAN_CODES = ("partial", "full", "ric")
MIC_METHODS = ("bonferroni-mic", "bh-mic")
ADJUSTMENTS = ("bonferroni", "bh", "holm", "hochberg", "hommel", "by")
MODELLED_METHODS = ("calibrated", "cis")
METHODS = (
    *MODELLED_METHODS,
    *MIC_METHODS,
    *ADJUSTMENTS,
    *(f"{name}-matrix" for name in (*ADJUSTMENTS, "storey")),
)
FAMILIES = ("auto", "gaussian", "binomial", "ordinal", "count")
COVARIANCES = ("diagonal", "full", "ledoit-wolf", "schafer-strimmer")
ENGINES = ("auto", "r", "builtin")
KINSHIPS = ("auto", "none", "markers")
REPLICATES = ("error", "mean", "median", "first")
SAMPLES_IN = ("rows", "columns")
ROLES = ("features", "responses", "covariates")

Check = Callable[[str, Any], None]
Function = TypeVar("Function", bound=Callable[..., Any])


def _one_of(*choices: str | None) -> Check:
    return lambda name, value: check_choice(name, value, choices)


def _number(low: float, high: float = math.inf, whole: bool = False) -> Check:
    return lambda name, value: check_number(name, value, low, high, whole)


def _word_or(words: tuple[str, ...], otherwise: Check) -> Check:
    def check(name: str, value: Any) -> None:
        if isinstance(value, str):
            check_choice(name, value, words)
        else:
            otherwise(name, value)

    return check


def _by_role(each: Check) -> Check:
    def check(name: str, value: Any) -> None:
        for role, item in (value if isinstance(value, Mapping) else {ROLES[0]: value}).items():
            check_choice(f"key of {name}", role, ROLES)
            each(name, item)

    return check


def _check_alpha(name: str, value: Any) -> None:
    check_number(name, value, 0, 1)
    if not value:
        raise InputError(f"alpha must be above 0 and at most 1, not {value!r}.")


def check_jobs(name: str, value: Any) -> None:
    check_number(name, value, -math.inf, whole=True)
    if value == 0:
        raise InputError("n_jobs cannot be 0: give a number of threads, or -1 for every core.")


def _check_seed(name: str, value: Any) -> None:
    if not hasattr(value, "permutation"):
        check_number(name, value, 0, whole=True)


def _check_codes(name: str, value: Any) -> None:
    for code in listed(value) or ():
        if not isinstance(code, str):
            check_number(name, code, -math.inf)


def _check_family(name: str, value: Any) -> None:
    for one in value.values() if isinstance(value, Mapping) else [value]:
        check_choice(name, one, FAMILIES)


def _check_event(name: str, value: Any) -> None:
    if not (
        value is None or isinstance(value, Mapping) or (isinstance(value, str) and value == "none")
    ):
        raise InputError(
            "event must map each column of times to the column of its events, as "
            "{'days': 'died'} does (--event days=died)."
        )


def _check_kinship(name: str, value: Any) -> None:
    is_word = isinstance(value, str) and value.isalpha() and not os.path.exists(value)
    if is_word and os.path.exists(f"{value}.grm.bin"):
        return
    if is_word or value is None or isinstance(value, Real):
        check_choice(name, value, KINSHIPS)


def listed(value: Any) -> tuple[Any, ...] | None:
    """One value or several, as a tuple."""
    if value is None:
        return None
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def names_in(value: Any) -> list[str]:
    """One name, several, or several in one text with commas between."""
    names = value.split(",") if isinstance(value, str) else listed(value) or ()
    return [str(name).strip() for name in names if str(name).strip()]


@dataclass(frozen=True)
class Option:
    name: str
    default: Any
    help: str
    check: Check | None = None
    metavar: str | None = "NAME"
    """On the command line, where it also decides how the text is parsed. None: it has no flag."""
    commands: tuple[str, ...] = ("select", "scan", "mediate")
    recorded: bool = True
    """In the result's `settings`."""


def _choices(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


_SELECT, _SCAN, _BOTH = ("select",), ("scan",), ("select", "scan")
_READERS = ("select", "scan", "mediate", "check_samples")
_ALL = (*_READERS, "predict")
OPTIONS = (
    Option(
        "code",
        "adaptive",
        f"How the model is paid for: `adaptive`, or one of the thesis's: {_choices(CODES[1:])}.",
        _one_of(*CODES),
        commands=_SELECT,
    ),
    Option(
        "family",
        "auto",
        f"{_choices(FAMILIES[1:])}, or a mapping from response to one of these. `auto` is "
        "binomial for two values, ordinal for an ordered factor, and count for whole numbers that "
        "have an offset.",
        _check_family,
        "NAME|A=NAME,...",
    ),
    Option(
        "scale",
        "auto",
        "`auto` lets the default methods search a skewed or heavy-tailed response as normal "
        "scores, and even out a variance that differs between groups of relatives; or `none`.",
        _one_of("auto", "none"),
    ),
    Option(
        "event",
        None,
        "For censored times: a mapping from each column of times to the column that says whether "
        "the event was seen. By default names such as `os_time` and `os_status` tell; or `none`.",
        _check_event,
        "TIME=EVENT,...",
        recorded=False,
    ),
    Option(
        "offset",
        None,
        "For counts: each sample's exposure or depth, not its logarithm. Give its column, its "
        "values, or a mapping from response to column.",
        metavar="NAME|A=NAME,...",
        recorded=False,
    ),
    Option(
        "method",
        "calibrated",
        "`calibrated` reports one pair for each locus and response. `cis` tests each gene against "
        f"the features in its window. The thesis's are {_choices(MIC_METHODS)}. T-tests are "
        f"adjusted within each response by {_choices(ADJUSTMENTS)}, or over all pairs by those "
        "with `-matrix` added and by `storey-matrix`.",
        _one_of(*METHODS),
        commands=_SCAN,
    ),
    Option(
        "alpha",
        0.05,
        "The false-discovery or family-wise error rate; among genes for the cis scan. The thesis's "
        "two methods have none.",
        _check_alpha,
        "RATE",
        ("scan", "mediate"),
    ),
    Option(
        "code",
        None,
        "For the thesis's two methods: `partial` (the default), `full`, or `ric`, which tests each "
        "response alone.",
        commands=_SCAN,
    ),
    Option(
        "coefficient_bits",
        None,
        "The cost of a coefficient. By default it is 2 under the thesis's codes, and the adaptive "
        "code learns the sizes of the effects.",
        _number(0),
        "BITS",
    ),
    Option(
        "covariance",
        "diagonal",
        f"For `partial` and `full`: {_choices(COVARIANCES)}, or the weight of the diagonal, from 0 "
        "to 1.",
        _word_or(COVARIANCES, _number(0, 1)),
        "NAME|WEIGHT",
        _SELECT,
    ),
    Option(
        "prefilter",
        None,
        "For `partial` and `full`: search only this many features at each step (75 in the thesis).",
        _number(1, whole=True),
        "N",
        _SELECT,
    ),
    Option(
        "engine",
        "auto",
        "Who adjusts p-values: `r` (R's p.adjust), `builtin`, or `auto`: R if it is at hand.",
        _one_of(*ENGINES),
        commands=_SCAN,
    ),
    Option(
        "kinship",
        "auto",
        "`auto` models relatedness where the features are markers and the data call for it, "
        "`markers` always and `none` never. Or your own matrix: a table with IDs, or a file from "
        "GEMMA, PLINK or GCTA.",
        _check_kinship,
        "NAME|FILE",
    ),
    Option(
        "hidden_factors",
        "auto",
        "The factors that describe the noise which responses share: `auto`, or their number.",
        _word_or(("auto",), _number(0, whole=True)),
        "auto|N",
        _BOTH,
    ),
    Option(
        "dominance",
        "auto",
        "`auto` lets a marker with heterozygotes act other than additively, where that pays; "
        "`none` "
        "keeps every effect additive.",
        _one_of("auto", "none"),
    ),
    Option(
        "background",
        "auto",
        "`auto` tests each transcript or other measured feature beyond what its whole block shares "
        "with the responses, where the data call for it; `features` always and `none` never.",
        _one_of("auto", "none", "features"),
    ),
    Option(
        "interactions",
        "auto",
        "`auto` tests the products of the chosen loci; `genome` those of all pairs of loci, on a "
        "map thinned by linkage; `none` no products.",
        _one_of("auto", "none", "genome"),
        commands=_BOTH,
    ),
    Option(
        "interact_with",
        None,
        "Covariates, such as sex, diet or family, with which a feature's effect may differ.",
        metavar="A,B,C",
        commands=_BOTH,
        recorded=False,
    ),
    Option(
        "environment",
        None,
        "For a long table of responses: the column that names each row's environment.",
        commands=_BOTH,
    ),
    Option(
        "environment",
        None,
        "For a model of several environments: those to predict in, or `all`. The columns are then "
        "`response@environment`.",
        metavar="A,B,C",
        commands=("predict",),
    ),
    Option(
        "time",
        None,
        "For curves: the column of a long table that holds the time or dose; or a mapping from the "
        "columns of a wide table to their times. A curve is then one response.",
        metavar="NAME|A=TIME,...",
        commands=_BOTH,
        recorded=False,
    ),
    Option(
        "weights",
        None,
        "Each value's precision, from a first-stage analysis: its column, its values, or a mapping "
        "from response to column.",
        metavar="NAME|A=NAME,...",
        commands=_BOTH,
        recorded=False,
    ),
    Option(
        "categorical",
        None,
        "The covariates that are classes, whatever they look like. By default: text, and whole "
        "numbers with a name such as batch, site or family.",
        metavar="A,B,C",
        recorded=False,
    ),
    Option(
        "groups",
        None,
        "Features that enter together, as one term that has the group's name: a mapping from "
        "feature to group, as a dict, a Series, a file of two columns or a column of `var`.",
        metavar="FILE|NAME",
        recorded=False,
    ),
    Option(
        "permutations",
        0,
        "Run again on this many shuffles of the samples, to see what chance alone gives.",
        _number(0, whole=True),
        "N",
    ),
    Option("random_state", 0, "The seed of those shuffles.", _check_seed, "N"),
    Option(
        "traits",
        None,
        "Which columns of the responses to analyse; by default all but the IDs and the covariates.",
        metavar="A,B,C",
        commands=_READERS,
        recorded=False,
    ),
    Option(
        "id_column",
        None,
        "The column that holds the sample IDs; by default the one that matches the other inputs.",
        commands=_ALL,
        recorded=False,
    ),
    Option(
        "replicates",
        "error",
        f"What to do with an ID that repeats among the responses: {_choices(REPLICATES)}.",
        _one_of(*REPLICATES, None),
        commands=_READERS,
        recorded=False,
    ),
    Option("layer", None, "The layer of AnnData features to use instead of X.", commands=_ALL),
    Option(
        "positions",
        None,
        "Tables or files with a name, a chromosome and a position (or a start and an end) for "
        "features and responses; also BED, GFF3 and GTF.",
        metavar="FILE...",
        commands=_READERS,
        recorded=False,
    ),
    Option(
        "map_unit",
        None,
        "The unit of the first table of positions: `bp`, `kb`, `Mb` or `cM`. By default its header "
        "or its values tell.",
        _one_of("bp", "kb", "Mb", "cM", None),
        commands=_READERS,
        recorded=False,
    ),
    Option(
        "genes",
        None,
        "A GFF3, GTF, BED or table of gene positions, from which each locus gets its candidates.",
        metavar="FILE",
        recorded=False,
    ),
    Option(
        "cis_window",
        "auto",
        "A pair is cis if the feature lies this near the response's gene. `auto` is a fiftieth of "
        "the longest chromosome, from 10 kb to 1 Mb.",
        _word_or(("auto",), _number(0)),
        "auto|BP",
    ),
    Option(
        "samples_in",
        None,
        "`rows` or `columns`, for files whose IDs do not settle it. It can be given by role: "
        "features, responses, covariates.",
        _by_role(_one_of(*SAMPLES_IN, None)),
        "rows|columns",
        _ALL,
        recorded=False,
    ),
    Option(
        "missing_codes",
        None,
        "Numbers or words that mean missing among the features, or by role: features, responses, "
        "covariates. By default -9, -1, 5 and 9 are recognised among genotypes.",
        _by_role(_check_codes),
        "CODE,CODE",
        _ALL,
        recorded=False,
    ),
    Option(
        "n_jobs",
        None,
        "The number of threads; by default, one for each core.",
        check_jobs,
        "N",
        recorded=False,
    ),
    Option(
        "client",
        None,
        "A `distributed.Client`, to work on the blocks of features on a Dask cluster.",
        metavar=None,
        recorded=False,
    ),
    Option(
        "block_size",
        None,
        "Features in a block. It affects speed and memory only.",
        _number(1, whole=True),
        "N",
        recorded=False,
    ),
    Option("progress", False, "Show a progress bar on long work.", metavar=None, recorded=False),
)
BY_ROLE = ("samples_in", "missing_codes")


def options_of(command: str) -> list[Option]:
    return [option for option in OPTIONS if command in option.commands]


def defaults_of(command: str) -> dict[str, Any]:
    return {option.name: option.default for option in options_of(command)}


def takes(command: str) -> Callable[[Function], Function]:
    """Give a function the command's options, checked and completed, as its `**` arguments.

    They also appear in its signature, and in its docstring in place of `**options`.
    """
    options, defaults = options_of(command), defaults_of(command)

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def checked(*inputs: Any, **given: Any) -> Any:
            if unknown := given.keys() - signature.parameters.keys():
                raise TypeError(f"{command}() got an unexpected keyword argument {min(unknown)!r}")
            settings = defaults | given
            for option in options:
                if option.check is not None:
                    option.check(option.name, settings[option.name])
            _CROSS_CHECKS.get(command, lambda _: None)(settings)
            with keeping_cautions():
                return function(*inputs, **settings)

        own = inspect.signature(function)
        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in defaults.items()
        ]
        signature = own.replace(parameters=[*list(own.parameters.values())[:-1], *keywords])
        checked.__signature__ = signature  # type: ignore[attr-defined]
        entries = (
            f"{one.name}\n{textwrap.indent(textwrap.fill(one.help, 88), '    ')}" for one in options
        )
        checked.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(
            "**options\n    See the table of options.", "\n".join(entries)
        )
        return cast(Function, checked)

    return decorate


def _check_kinds(settings: Mapping[str, Any], allowed: tuple[str, ...]) -> None:
    """For the thesis's methods and the baselines, which take each response as it is."""
    family = settings["family"]
    kinds = set(family.values()) if isinstance(family, Mapping) else {family}
    asked = {
        "family": not kinds <= {"auto", *allowed},
        "event": isinstance(settings["event"], Mapping) and bool(settings["event"]),
        "offset": settings["offset"] is not None,
        "time": settings["time"] is not None,
    }
    for name in (name for name, used in asked.items() if used):
        raise InputError(f"This {name} needs the default method.")


def check_curves(settings: Mapping[str, Any]) -> None:
    if settings["time"] is None:
        return
    if not isinstance(settings["time"], str | Mapping) or not settings["time"]:
        raise InputError("time must name a column, or map a wide table's columns to their times.")
    others = [name for name in ("event", "offset", "weights") if settings[name] is not None]
    others += ["family"] * (settings["family"] not in ("auto", "gaussian"))
    others += ["the cis scan"] * (settings.get("method") == "cis")
    if others:
        raise InputError(
            f"time cannot be used with {others[0]}: a curve's readings are plain numbers."
        )


def _check_selection(settings: Mapping[str, Any]) -> None:
    check_curves(settings)
    code = settings["code"]
    if code != "adaptive":
        _check_kinds(settings, ("gaussian", "binomial"))
    if settings["coefficient_bits"] is not None and code in ("aic", "bic"):
        raise InputError(
            f"coefficient_bits does not apply to code {code!r}, which fixes its own cost."
        )
    if settings["groups"] is not None and settings["covariance"] not in ("diagonal", 1):
        raise InputError("groups need covariance 'diagonal'.")
    for option, used in (
        ("covariance", settings["covariance"] not in ("diagonal", 1)),
        ("prefilter", settings["prefilter"] is not None),
    ):
        if used and code not in ("partial", "full"):
            raise InputError(
                f"{option} applies to the codes 'partial' and 'full', not to {code!r}."
            )


def _check_scan(settings: Mapping[str, Any]) -> None:
    check_curves(settings)
    method, code = settings["method"], settings["code"]
    if method not in MODELLED_METHODS:
        _check_kinds(settings, ("gaussian",))
    if settings["groups"] is not None and method != "calibrated":
        raise InputError(
            f"groups apply to the calibrated scan and to select, not to method {method!r}."
        )
    if settings["interactions"] == "genome" and method != "calibrated":
        raise InputError(f"interactions 'genome' needs the calibrated scan, not method {method!r}.")
    if settings["background"] == "features" and method == "cis":
        raise InputError("background 'features' does not apply to the cis scan.")
    if method in MIC_METHODS:
        check_choice(f"code for {method}", code, (*SCAN_CODES, None))
        return
    if code is not None and (method, code) != ("calibrated", "adaptive"):
        check_choice("code", code, CODES)
        raise InputError(
            f"code {code!r} does not apply to method {method!r}; it is for "
            f"{' and '.join(MIC_METHODS)}."
        )
    if settings["coefficient_bits"] is not None and method != "calibrated":
        raise InputError(
            f"coefficient_bits does not apply to method {method!r}, whose level is alpha."
        )


_CROSS_CHECKS = {"select": _check_selection, "scan": _check_scan}


@dataclass(frozen=True)
class Reading:
    """The options that say how to read the inputs."""

    layer: str | None = None
    positions: Any = None
    samples_in: str | Mapping[str, str] | None = None
    missing_codes: Any = None
    traits: Any = None
    id_column: Any = None
    replicates: str | None = "error"
    environment: Any = None
    categorical: Any = None
    interact_with: Any = None
    map_unit: str | None = None
    family: Any = "auto"
    event: Any = None
    offset: Any = None
    time: Any = None
    weights: Any = None

    def __post_init__(self) -> None:
        for option in OPTIONS:
            if option.check is not None and hasattr(self, option.name):
                option.check(option.name, getattr(self, option.name))

    @staticmethod
    def of(settings: Mapping[str, Any]) -> Reading:
        fields = Reading.__dataclass_fields__
        given = {name: value for name, value in settings.items() if name in fields}
        if given.get("event") == "none":
            given["event"] = {}
        return Reading(**given)

    def columns_of(self, option: str) -> list[str]:
        """The columns that `offset` or `weights` names. Its own values become one in brackets."""
        given = getattr(self, option)
        if isinstance(given, Mapping):
            return [str(name) for name in given.values()]
        if given is None:
            return []
        return [given if isinstance(given, str) else f"({option})"]

    def companions(self) -> dict[str, str]:
        """The columns that are read with the responses and are none, with the option of each."""
        options = ("event", "offset", "weights")
        return {name: option for option in options for name in self.columns_of(option)}

    def orientation(self, role: str) -> str | None:
        return (
            self.samples_in.get(role) if isinstance(self.samples_in, Mapping) else self.samples_in
        )

    def codes(self, role: str) -> tuple[Any, ...] | None:
        """None where the user has not said."""
        if isinstance(self.missing_codes, Mapping):
            return listed(self.missing_codes.get(role))
        return listed(self.missing_codes) if role == "features" else None


def recorded(command: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as JSON can hold them. A random generator leaves no seed to record."""

    def simple(value: Any) -> Any:
        if isinstance(value, Real):
            return int(value) if isinstance(value, Integral) else float(value)
        if isinstance(value, Mapping):
            return ",".join(f"{key}={item}" for key, item in value.items())
        return value if isinstance(value, str) else None

    return {one.name: simple(settings[one.name]) for one in options_of(command) if one.recorded}
