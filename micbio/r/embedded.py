"""micbio in rpy2's embedded R. Nothing here touches rpy2's conversion rules."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from micbio.checks import check_choice
from micbio.core.numeric import Floats
from micbio.errors import InputError
from micbio.options import ADJUSTMENTS
from micbio.r import bridge, objects, runtime, wire
from micbio.r.engines import R_NAMES
from micbio.results import Result

if TYPE_CHECKING:
    from anndata import AnnData


def p_adjust(p: ArrayLike, method: str, n: int | None = None) -> Floats:
    """R's own `p.adjust`.

    Parameters
    ----------
    p
        P-values; NaN stays NaN.
    method
        `bonferroni`, `holm`, `hochberg`, `hommel`, `bh` (or `fdr`), `by` or `none`, in either case.
    n
        The number of tests, if `p` holds only the smallest.
    """
    name = str(method).lower()
    check_choice("method", name, (*ADJUSTMENTS, "fdr", "none"))
    values = np.array(p, dtype=np.float64, order="C")
    present = values[~np.isnan(values)]
    if ((present < 0) | (present > 1)).any():
        raise InputError(
            f"p-values lie from 0 to 1; {present[(present < 0) | (present > 1)][0]:g} does not."
        )
    if n is not None and n < present.size:
        raise InputError(f"n is {n}, which is fewer than the {present.size} p-values given.")
    with runtime.r_interface() as r:
        if present.size:
            function = r.baseenv["getExportedValue"]("stats", "p.adjust")
            vector = r.FloatSexpVector.from_memoryview(memoryview(present))  # type: ignore[arg-type]
            values[~np.isnan(values)] = function(
                vector, R_NAMES.get(name, name), float(n or present.size)
            )
    return values


def _chunks_to_r(r: Any, chunks: list[bytearray]) -> Any:
    return r.ListSexpVector([runtime.to_raw(r, chunk) for chunk in chunks])


def _chunks_from_r(chunks: Any) -> list[bytes]:
    return [runtime.from_raw(chunk) for chunk in chunks]


@cache
def _wrappers() -> Any:
    """An R environment that holds the R package's source, with this Python as its back end."""
    with runtime.r_interface() as r:

        @r.rternalize
        def call(request: Any) -> Any:
            return _chunks_to_r(r, bridge.call(_chunks_from_r(request)))

        loader = r.baseenv["new.env"](parent=r.baseenv)
        r.baseenv["sys.source"](str(runtime.WRAPPERS / "embed.R"), envir=loader)
        # `call` is cached too, or Python would free it while R still holds it.
        return loader[".loadWrappers"](str(runtime.WRAPPERS), call), call


def attach() -> None:
    """Define the R package's functions in the embedded R, with this Python behind them.

    Afterwards `micSelect(...)` works in `rpy2.robjects.r` and in a notebook's `%%R` cell. Neither
    the R package nor reticulate needs to be installed.
    """
    with runtime.r_interface():
        scope = _wrappers()[0]
        scope[".attachWrappers"](scope)


def _call(function: str, value: Any) -> Any:
    with runtime.r_interface() as r:
        scope = _wrappers()[0]
        return scope[function](scope[".decode"](_chunks_to_r(r, wire.encode(value))))


def _need_experiments() -> None:
    with runtime.r_interface() as r:
        if not r.baseenv["requireNamespace"]("SummarizedExperiment", quietly=True)[0]:
            raise InputError(
                'This needs an R package: in R, run BiocManager::install("SummarizedExperiment").'
            )


def to_r(value: Result | AnnData) -> Any:
    """A result as R's `MicSelection` or `MicScan`; an AnnData as a SummarizedExperiment."""
    if not isinstance(value, Result):
        return to_summarized_experiment(value)
    attach()  # for the methods of its class
    return _call(".newResult", objects.describe_result(value))


def to_summarized_experiment(adata: AnnData) -> Any:
    """`X` and the layers become assays, `obs` colData, `var` rowData and `obsm` metadata."""
    _need_experiments()
    return _call(".newExperiment", objects.describe_anndata(adata))


def to_anndata(experiment: Any) -> AnnData:
    """The reverse of `to_summarized_experiment`; the first assay becomes `X`."""
    _need_experiments()
    with runtime.r_interface() as r:
        if not r.baseenv["inherits"](experiment, "SummarizedExperiment")[0]:
            raise InputError("to_anndata takes a SummarizedExperiment.")
        scope = _wrappers()[0]
        chunks = _chunks_from_r(scope[".encode"](scope[".describeAssays"](experiment)))
    return objects.anndata_from(wire.decode(chunks))
