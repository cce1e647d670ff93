"""Multitask feature selection by the Multiple Inclusion Criterion, for genomics."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from micbio._version import __version__
from micbio.errors import InputError, InputWarning

if TYPE_CHECKING:
    from micbio import baselines, datasets, io, metrics, pl, pp, r, report, simulate, thesis, tl
    from micbio.api import mediate, scan, select
    from micbio.core.thesis.codes import implied_alpha, implied_bits
    from micbio.cross_validation import cross_validate
    from micbio.estimators import MICClassifier, MICRegressor
    from micbio.founders import founder_probabilities
    from micbio.results import Mediation, Result, Scan, Selection, load
    from micbio.samples import check_samples

__all__ = [
    "InputError",
    "InputWarning",
    "MICClassifier",
    "MICRegressor",
    "Mediation",
    "Result",
    "Scan",
    "Selection",
    "__version__",
    "baselines",
    "check_samples",
    "cross_validate",
    "datasets",
    "founder_probabilities",
    "implied_alpha",
    "implied_bits",
    "io",
    "load",
    "mediate",
    "metrics",
    "pl",
    "pp",
    "r",
    "report",
    "scan",
    "select",
    "simulate",
    "thesis",
    "tl",
]

# Names are imported on first use, so that the command line starts at once.
_HOMES = {
    "api": ("mediate", "scan", "select"),
    "core.thesis.codes": ("implied_alpha", "implied_bits"),
    "estimators": ("MICClassifier", "MICRegressor"),
    "cross_validation": ("cross_validate",),
    "founders": ("founder_probabilities",),
    "samples": ("check_samples",),
    "results": ("Mediation", "Result", "Scan", "Selection", "load"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'micbio' has no attribute {name!r}")
    importlib.import_module("micbio.runtime.compiling").postpone()
    home = next((module for module, names in _HOMES.items() if name in names), None)
    module = importlib.import_module(f"micbio.{home or name}")
    globals()[name] = getattr(module, name) if home else module
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
