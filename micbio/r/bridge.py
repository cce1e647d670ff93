"""The one entry point that the R package calls, whether R hosts Python or Python hosts R."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd

import micbio
from micbio.errors import InputError, InputWarning
from micbio.io.dispatch import gather
from micbio.io.genome.coding import as_numbers
from micbio.io.table import as_text, is_numbered
from micbio.options import Reading
from micbio.problem.frames import aligned_frames
from micbio.r import objects, wire
from micbio.r.engines import host_adjust
from micbio.r.objects import as_input, numbered_from_one, scalar
from micbio.r.words import in_r_words
from micbio.results import Selection
from micbio.runtime import interrupts


def call(request: Sequence[Any], adjust: Callable[..., Any] | None = None) -> list[bytearray]:
    """Never raises: the reply holds the value or the failure, and the warnings on the way.

    `adjust` is the calling R's own `p.adjust`, since rpy2 is not safe inside a Python that R hosts.
    """

    def in_r(p: bytes, method: str, sizes: bytes, n: bytes) -> bytes:
        assert adjust is not None
        return bytes(adjust(bytearray(p), method, bytearray(sizes), bytearray(n)))

    token = host_adjust.set(None if adjust is None else in_r)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            with nullcontext() if adjust is None else interrupts.taken_from_r():
                arguments = wire.decode(request)
                reply = {"value": _COMMANDS[scalar(arguments.pop("command"))](**arguments)}
        except InputError as error:
            reply = {"failure": "input", "message": in_r_words(str(error))}
        except KeyboardInterrupt:
            reply = {"failure": "interrupt", "message": "Interrupted."}
        except Exception as error:
            reply = {
                "failure": "internal",
                "message": f"micbio failed ({type(error).__name__}): {error}",
            }
        finally:
            host_adjust.reset(token)
    reply["warnings"] = [
        in_r_words(str(warning.message)) for warning in caught if warning.category is InputWarning
    ]
    return wire.encode(reply)


def _options(options: dict[str, Any]) -> dict[str, Any]:
    kinship = options.get("kinship")
    own = {"kinship": as_input(kinship, "kinship")} if isinstance(kinship, dict) else {}
    if isinstance(groups := options.get("groups"), pd.DataFrame):
        own["groups"] = groups.iloc[:, -1].set_axis(as_text(groups.iloc[:, 0]))
    for name in ("offset", "weights"):
        if isinstance(values := options.get(name), dict) and "kind" in values:
            column = values["value"].iloc[:, 0]
            own[name] = column.to_numpy() if is_numbered(column.index) else column
    methods = options.get("methods")
    if isinstance(methods, dict):
        own["methods"] = {
            label: _options(one) if isinstance(one, dict) else scalar(one)
            for label, one in methods.items()
        }
    return dict(scalar({name: value for name, value in options.items() if name not in own}) | own)


def _analysis(name: str, describe: Callable[[Any], Any]) -> Callable[..., Any]:
    def run(options: dict[str, Any], **inputs: Any) -> Any:
        given = {role: as_input(one, role) for role, one in inputs.items() if one is not None}
        return describe(getattr(micbio, name)(**given, **_options(options)))

    return run


def _as_frame(described: Any, label: str) -> pd.DataFrame:
    table = as_numbers(
        next(iter(gather(as_input(described, label), label).tables.values())), "feature"
    )
    return pd.DataFrame(table.source.read(0, table.shape[1]).T, table.samples, table.column_names)


def _as_matrix(frame: pd.DataFrame) -> wire.RMatrix:
    return wire.RMatrix(
        frame.to_numpy(), None if is_numbered(frame.index) else frame.index, as_text(frame.columns)
    )


def _prepare(step: Any, data: Any, reference: Any, options: Any) -> Any:
    frame, step, options = _as_frame(data, "x"), scalar(step), scalar(options) or {}
    if reference is not None:
        options["reference"] = _as_frame(reference, "reference")
    if step in ("filter_features", "most_variable"):
        kept = getattr(micbio.pp, step)(
            frame.set_axis(range(1, frame.shape[1] + 1), axis=1), **options
        )
        return {"columns": kept.columns.to_numpy(dtype=int), "width": frame.shape[1]}
    return _as_matrix(pd.DataFrame(getattr(micbio.pp, step)(frame, **options)))


def _fitted(options: dict[str, Any], **described: Any) -> dict[str, wire.RMatrix]:
    from anndata import AnnData  # slow to import, and most calls do without it

    fit, reading = _selection(options.pop("state")), Reading.of(_options(options))
    if reading.time is not None or reading.environment is not None:
        raise InputError("Curves and trials have no fitted values by row. Use predict.")
    given = {
        role: as_input(described[role], role) for role in ("features", "responses", "covariates")
    }
    x, y, z, _, founders, *_ = aligned_frames(**given, reading=reading)
    features = x if founders is None else AnnData(x, var=founders)
    fitted, family = fit.predict(features, z), fit.responses.set_index("response")["family"]
    observed = y[fitted.columns].set_axis(fitted.index)
    binary = observed.loc[:, family == "binomial"]
    left = observed.assign(**(binary - binary.min()) / (binary.max() - binary.min())) - fitted
    comparable = ["gaussian", "binomial", *["count"] * (reading.offset is None)]
    left.loc[:, ~family.isin(comparable)] = np.nan
    tables = {"observed": observed, "fitted": fitted, "residuals": left}
    return {name: _as_matrix(one) for name, one in tables.items()}


def _chart(**arguments: Any) -> dict[str, Any]:
    from micbio.r.charts import describe_chart  # matplotlib is slow to import

    return describe_chart(**arguments)


def _profile(state: Any, response: Any) -> pd.DataFrame:
    return numbered_from_one(objects.result_from(state).profile(scalar(response)))


def _founders(features: Any) -> dict[str, Any]:
    return objects.describe_anndata(micbio.founder_probabilities(as_input(features, "cross")))


def _data_set(name: Any) -> dict[str, Any]:
    adata = getattr(micbio.datasets, scalar(name))()
    if isinstance(adata, tuple):
        adata[0].uns["readings"] = numbered_from_one(adata[1].reset_index())
        adata = adata[0]
    tables = {key: entry for key, entry in adata.uns.items() if isinstance(entry, pd.DataFrame)}
    return objects.describe_anndata(adata) | {"uns": tables}


def _selection(state: Any) -> Selection:
    result = objects.result_from(state)
    if not isinstance(result, Selection):
        raise InputError("A scan has no model to predict with. Use micSelect.")
    return result


def _predict(state: Any, features: Any, covariates: Any, options: dict[str, Any]) -> wire.RMatrix:
    inputs = as_input(features, "newdata"), as_input(covariates, "covariates")
    frame = _selection(state).predict(*inputs, **scalar(options))
    return _as_matrix(frame)


def _same_cause(state: Any, a: Any, b: Any) -> pd.DataFrame:
    return numbered_from_one(objects.result_from(state).same_cause(scalar(a), scalar(b)))


def _coefficients(state: Any) -> wire.RMatrix:
    frame = _selection(state).coefficients
    return wire.RMatrix(frame.to_numpy(), frame.index, frame.columns)


_COMMANDS: dict[str, Callable[..., Any]] = {
    "select": _analysis("select", objects.describe_result),
    "scan": _analysis("scan", objects.describe_result),
    "mediate": _analysis("mediate", objects.describe_result),
    "cross_validate": _analysis("cross_validate", numbered_from_one),
    "check_samples": _analysis("check_samples", numbered_from_one),
    "founders": _founders,
    "prepare": _prepare,
    "chart": _chart,
    "profile": _profile,
    "fitted": _fitted,
    "predict": _predict,
    "same_cause": _same_cause,
    "coefficients": _coefficients,
    "save": lambda state, path: objects.result_from(state).save(scalar(path)),
    "report": lambda state, path: micbio.report.write(objects.result_from(state), scalar(path)),
    "load": lambda path: objects.describe_result(micbio.load(scalar(path))),
    "data_set": _data_set,
}
