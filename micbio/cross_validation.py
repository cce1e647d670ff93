"""Compare methods by prediction, on the same folds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from sklearn.base import clone
from sklearn.model_selection import KFold

from micbio import metrics
from micbio.api import select
from micbio.checks import check_choice, check_number
from micbio.errors import InputError, silenced
from micbio.io.table import from_frame
from micbio.options import Reading, check_curves, check_jobs
from micbio.problem.covariates import design_of, with_classes
from micbio.problem.frames import aligned_frames
from micbio.problem.kinds import plain_events
from micbio.problem.points import Points
from micbio.runtime import limits
from micbio.runtime.runners import Cluster, Threads, thread_count

_BYTES_PER_VALUE = 100
"""What a fold and its fit may take for each value of the features, with room to spare."""


class Fold(NamedTuple):
    train_features: pd.DataFrame
    train_responses: pd.DataFrame
    test_features: pd.DataFrame
    test_responses: pd.DataFrame


class _Given(NamedTuple):
    """What every fold's selections share."""

    methods: dict[str, Any]
    covariates: pd.DataFrame | None
    places: pd.DataFrame | None
    founders: pd.DataFrame | None
    n_jobs: int
    progress: bool
    kinds: dict[str, Any]  # `family`, `event` and `offset`
    points: Points | None


class _Outcome(NamedTuple):
    observed: pd.DataFrame
    predicted: pd.DataFrame
    n_features: int
    n_pairs: int


def cross_validate(
    features: Any,
    responses: Any = None,
    covariates: Any = None,
    *,
    methods: Sequence[str] | Mapping[str, Any] | None = None,
    folds: Any = 5,
    prepare: Callable[[Fold], Fold] | Any = None,
    by: str = "response",
    random_state: int | None = 0,
    layer: str | None = None,
    samples_in: str | Mapping[str, str] | None = None,
    positions: Any = None,
    missing_codes: Any = None,
    traits: Any = None,
    id_column: str | None = None,
    replicates: str = "error",
    family: str | Mapping[str, str] = "auto",
    event: Any = None,
    offset: Any = None,
    environment: str | None = None,
    time: Any = None,
    n_jobs: int | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """Score each method's predictions of held-out samples.

    Imputation, selection and `prepare` see only a fold's training samples.

    Parameters
    ----------
    features, responses, covariates, layer, samples_in
        As for `select`.
    positions, missing_codes, traits, id_column, replicates, family, event, offset
        As for `select`.
    environment, time
        As for `select`. Whole samples are held out, and their means in each environment and at each
        time are predicted. The effects of blocks and plates come out first, on all samples.
    methods
        Codes; or a dict from a label to a code, a dict of `select`'s options, or a scikit-learn
        regressor for several responses. By default `adaptive`, with `partial` and `ric` if they
        can model the responses.
    folds
        Their number, or a scikit-learn splitter.
    prepare
        A scikit-learn transformer of the features, or a function from a `Fold` to a `Fold`.
    by
        `"response"` pools each response's held-out predictions; `"fold"` averages over the
        responses within each fold.
    n_jobs, client
        As for `select`. The folds of micbio's methods run side by side; `prepare` and other
        estimators stay in the calling thread.

    Returns
    -------
    DataFrame
        A row for each method and response (or fold), with `r2`, `rmse`, `error` (for responses
        coded 0 and 1), `concordance` (for censored times, which have no other score), and
        the model's size as `n_features` and `n_pairs`. With `environment` there is a row for each.
        A curve's scores are pooled over its times.
    """
    check_choice("by", by, ("response", "fold"))
    check_jobs("n_jobs", n_jobs)
    reading = Reading(layer, positions, samples_in, missing_codes, traits, id_column, replicates)
    more = {"family": family, "event": event, "offset": offset}
    reading = Reading.of(vars(reading) | more | {"environment": environment, "time": time})
    check_curves(vars(reading))
    x, y, z, places, founders, ordered, points = aligned_frames(
        features, responses, covariates, reading
    )
    kinds = _kinds(y, reading, ordered) if points is None else more
    if not hasattr(folds, "split"):
        check_number("folds", folds, 2, len(x), whole=True)
        folds = KFold(folds, shuffle=True, random_state=random_state)
    if methods is None:
        special = (
            kinds["event"] or offset is not None or family not in ("auto", "gaussian", "binomial")
        )
        methods = ("adaptive",) if special or time is not None else ("adaptive", "partial", "ric")
    if not isinstance(methods, Mapping):
        methods = {code: code for code in ([methods] if isinstance(methods, str) else methods)}
    splits, threads = list(folds.split(x)), thread_count(n_jobs)
    ours = {label: method for label, method in methods.items() if not hasattr(method, "fit")}
    outcomes: dict[str, list[_Outcome]] = {label: [] for label in methods}

    def prepared() -> Iterator[Fold]:
        for train, test in splits:
            fold = Fold(x.iloc[train], y.iloc[train], x.iloc[test], y.iloc[test])
            fold = _prepared(fold, prepare)
            for label, method in methods.items():
                if label not in ours:
                    outcomes[label].append(_by_estimator(method, fold, z))
            yield fold

    room = int(limits.memory_bytes() / (_BYTES_PER_VALUE * max(x.size, 1))) if ours else 1
    together = max(min(threads, len(splits), room), 1)
    local = Threads(together, False, 1)
    runner = local if client is None else Cluster(client, local)
    given = _Given(
        ours,
        z,
        places,
        founders,
        threads // together,
        together == 1 and client is None,
        kinds,
        points,
    )
    for done in runner.map(_by_all_selections, prepared(), len(splits), given):
        for label, outcome in zip(ours, done, strict=True):
            outcomes[label].append(outcome)
    tables = {
        label: _scores(done, by, kinds["event"] or {}, points) for label, done in outcomes.items()
    }
    return pd.concat(tables, names=["method"]).reset_index()


def _kinds(y: pd.DataFrame, reading: Reading, ordered: list[str]) -> dict[str, Any]:
    """The options that say what the columns of `y` are, settled once for all folds."""
    family, event, offset = reading.family, reading.event, reading.offset
    if ordered and (family == "auto" or isinstance(family, Mapping)):
        family = dict.fromkeys(ordered, "ordinal") | ({} if family == "auto" else dict(family))
    if event is None:
        found = plain_events(y.to_numpy().T, from_frame(y, "responses"), reading.family)
        event = {y.columns[time]: y.columns[flag] for time, flag in found.items()}
    if offset is not None and not isinstance(offset, Mapping):
        offset = reading.columns_of("offset")[0]
    return {"family": family, "event": event, "offset": offset}


def _prepared(fold: Fold, prepare: Any) -> Fold:
    if prepare is None:
        return fold
    if not hasattr(prepare, "transform"):
        return Fold(*prepare(fold))
    transformer = (
        clone(prepare).set_output(transform="pandas").fit(fold.train_features, fold.train_responses)
    )
    train, test = (
        transformer.transform(part) for part in (fold.train_features, fold.test_features)
    )
    return fold._replace(train_features=train, test_features=test)


def _by_estimator(method: Any, fold: Fold, covariates: pd.DataFrame | None) -> _Outcome:
    if covariates is not None:
        raise InputError(
            "A scikit-learn estimator cannot take covariates; add them to the features."
        )
    x, y, new_x, observed = fold
    means = x.mean().fillna(0.0)
    estimator = clone(method).fit(x.fillna(means), y.fillna(y.mean()))
    predicted = pd.DataFrame(estimator.predict(new_x.fillna(means)), observed.index, y.columns)
    chosen = np.atleast_2d(getattr(estimator, "coef_", np.ones((y.shape[1], x.shape[1])))) != 0
    return _Outcome(observed, predicted, int(chosen.any(axis=0).sum()), int(chosen.sum()))


def _by_all_selections(fold: Fold, given: _Given) -> list[_Outcome]:
    return [_by_selection(method, fold, given) for method in given.methods.values()]


def _by_selection(method: Any, fold: Fold, given: _Given) -> _Outcome:
    x, y, new_x, observed = fold
    _, covariates, places, founders, n_jobs, progress, kinds, points = given
    if places is not None and not places.index.isin([*x.columns, *y.columns]).any():
        places = None  # `prepare` has made new columns
    train_z, test_z = _split_covariates(covariates, x.index, new_x.index)
    options = {"positions": places, "n_jobs": n_jobs, **kinds} | (
        {} if progress else {"progress": False}
    )
    options |= {"code": method} if isinstance(method, str) else method
    if options.get("code", "adaptive") != "adaptive" and isinstance(options["family"], Mapping):
        options["family"] = {
            name: one for name, one in options["family"].items() if one != "ordinal"
        }
    responses, shape = (y, {}) if points is None else points.as_given(y)
    features = (
        x if founders is None or not x.columns.equals(founders.index) else AnnData(x, var=founders)
    )
    everywhere = "all" if "environment" in shape else None
    with silenced():  # the warnings would repeat for every fold
        fit = select(features, responses, train_z, missing_codes=(), **options, **shape)
        predicted = fit.predict(new_x, test_z, missing_codes=(), environment=everywhere)
    if points is not None:
        predicted = predicted.reindex(columns=y.columns).fillna(y.mean()).fillna(0.0)
        return _Outcome(observed, predicted, len(fit.features), len(fit.pairs))
    # Back from probabilities to a two-valued response's own scale; a skipped response is its mean.
    binomial = fit.responses.loc[fit.responses["family"] == "binomial", "response"].tolist()
    low, high = y[binomial].min(), y[binomial].max()
    predicted[binomial] = low + (high - low) * predicted[binomial]
    for name in fit.responses.loc[fit.responses["family"] == "count", "response"]:
        depth = options["offset"]
        if (depth := depth.get(name) if isinstance(depth, Mapping) else depth) is not None:
            predicted[name] *= observed[depth].to_numpy() / y[depth][y[name].notna()].mean()
    if exposures := Reading(offset=options["offset"]).columns_of("offset"):
        observed, y = observed.drop(columns=exposures), y.drop(columns=exposures)
    predicted = predicted.assign(**{name: y[name].mean() for name in y if name not in predicted})
    return _Outcome(observed, predicted[y.columns], len(fit.features), len(fit.pairs))


def _split_covariates(
    covariates: pd.DataFrame | None, train: pd.Index, test: pd.Index
) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """As numbers. A level that no training sample has gets the training samples' mean effect."""
    if covariates is None:
        return None, None
    with silenced():
        design = design_of(with_classes(from_frame(covariates, "covariates"), None))
    values = pd.DataFrame(design.values, covariates.index, design.terms)
    old, new, at = values.loc[train], values.loc[test], 0
    for levels in design.categories.values():
        own = design.terms[at : at + (1 if levels is None else len(levels) - 1)]
        if levels is not None:
            old_level, new_level = (one[own] @ np.arange(1, len(levels)) for one in (old, new))
            new.loc[new_level.notna() & ~new_level.isin(old_level), own] = old[own].mean().values
        at += len(own)
    return old, new


def _scores(
    outcomes: list[_Outcome], by: str, events: Mapping[str, str], points: Points | None
) -> pd.DataFrame:
    observed, predicted = (
        pd.concat([outcome[part] for outcome in outcomes], ignore_index=True) for part in (0, 1)
    )
    binary = (observed.isin([0, 1]) | observed.isna()).all()
    sizes = pd.DataFrame([outcome[2:] for outcome in outcomes], columns=["n_features", "n_pairs"])

    def by_response(true: pd.DataFrame, guessed: pd.DataFrame) -> pd.DataFrame:
        if points is not None:
            return _pooled(true, guessed, points)
        error = metrics.error_rate(true, guessed).where(binary)
        scores = {"r2": metrics.r2(true, guessed), "rmse": metrics.rmse(true, guessed)}
        table = pd.DataFrame(scores | {"error": error}).drop(index=list(events.values()))
        for time, event in events.items():
            seen = 1.0 * (true[event] == observed[event].max())
            table.loc[time] = np.nan
            table.loc[time, "concordance"] = metrics.concordance(true[time], seen, guessed[time])
        return table.rename_axis("response")

    if by == "response":
        return by_response(observed, predicted).assign(**sizes.mean())
    means = [by_response(*outcome[:2]).replace(-np.inf, np.nan).mean() for outcome in outcomes]
    return pd.DataFrame(means).join(sizes).rename_axis("fold")


def _pooled(true: pd.DataFrame, guessed: pd.DataFrame, points: Points) -> pd.DataFrame:
    """By response and environment, over all times. The mean at each point explains nothing."""
    squares = {"left": (true - guessed) ** 2, "total": (true - true.mean()) ** 2, "n": true.notna()}
    sums = pd.DataFrame({name: one.sum() for name, one in squares.items()})
    keys = [points.table["response"], *[points.table["environment"]] * bool(points.environment)]
    sums = sums.groupby(keys, sort=False, dropna=False).sum().query("n > 0")
    scores = {"r2": 1 - sums["left"] / sums["total"], "rmse": (sums["left"] / sums["n"]) ** 0.5}
    return pd.DataFrame(scores).assign(error=np.nan)
