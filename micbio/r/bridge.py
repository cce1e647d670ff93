"""The one entry point that the R package calls, whether R hosts Python or Python hosts R."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import micbio
from micbio.errors import InputError, InputWarning
from micbio.io.table import is_numbered
from micbio.r import objects, wire
from micbio.r.engines import host_adjust
from micbio.r.objects import as_input, scalar
from micbio.results import Selection
from micbio.run import interrupts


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
            reply = {"failure": "input", "message": str(error)}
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
        str(warning.message) for warning in caught if warning.category is InputWarning
    ]
    return wire.encode(reply)


def _analysis(name: str) -> Callable[..., Any]:
    def run(features: Any, responses: Any, covariates: Any, options: dict[str, Any]) -> Any:
        inputs = (
            as_input(features, "features"),
            as_input(responses, "responses"),
            as_input(covariates, "covariates"),
        )
        return objects.describe_result(getattr(micbio, name)(*inputs, **scalar(options)))

    return run


def _selection(state: Any) -> Selection:
    result = objects.result_from(state)
    if not isinstance(result, Selection):
        raise InputError("A scan has no model to predict with. Use micSelect.")
    return result


def _predict(state: Any, features: Any, covariates: Any, options: dict[str, Any]) -> wire.RMatrix:
    inputs = as_input(features, "newdata"), as_input(covariates, "covariates")
    frame = _selection(state).predict(*inputs, **scalar(options))
    return wire.RMatrix(
        frame.to_numpy(), None if is_numbered(frame.index) else frame.index, frame.columns
    )


def _coefficients(state: Any) -> wire.RMatrix:
    frame = _selection(state).coefficients
    return wire.RMatrix(frame.to_numpy(), frame.index, frame.columns)


_COMMANDS: dict[str, Callable[..., Any]] = {
    "select": _analysis("select"),
    "scan": _analysis("scan"),
    "predict": _predict,
    "coefficients": _coefficients,
    "save": lambda state, path: objects.result_from(state).save(scalar(path)),
    "report": lambda state, path: micbio.report.write(objects.result_from(state), scalar(path)),
    "load": lambda path: objects.describe_result(micbio.load(scalar(path))),
    "yeast_growth": lambda: objects.describe_anndata(micbio.datasets.yeast_growth()),
}
