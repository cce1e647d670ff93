"""The thesis's prediction experiments: its three simulations, and three sets of real data."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.dummy import DummyRegressor

from micbio import datasets, io, pp, simulate
from micbio.api import select
from micbio.baselines import AndoZhang, BBLasso
from micbio.core.logistic import fit_logistic
from micbio.core.numeric import Flags, Floats
from micbio.cross_validation import Fold, cross_validate
from micbio.errors import warn
from micbio.simulate import Simulation
from micbio.thesis import published
from micbio.thesis.published import Record
from micbio.thesis.scoring import chosen_by, mean_precision_recall

_BASELINES = {"AndoZhang": AndoZhang, "BBLasso": BBLasso}


def prediction(
    instances: int = 25, methods: Sequence[str] = (*published.PREDICTORS, "adaptive")
) -> pd.DataFrame:
    """Binary responses in the Partial, Full and Independent scenarios."""
    records = (
        record
        for scenario in simulate.SCENARIOS
        for seed in range(instances)
        for record in _instance(scenario, seed, methods)
    )
    return published.compare(records, published.PREDICTION, published.PREDICTORS)


def _instance(scenario: str, seed: int, methods: Sequence[str]) -> Iterator[Record]:
    data = simulate.thesis(scenario, n_test=10_000, binary=True, random_state=seed)
    true = data.beta.to_numpy() != 0
    for method in methods:
        predicted, chosen = _classify(method, data)
        yield (
            scenario,
            "test error",
            method,
            float(np.mean(predicted != data.test_responses.to_numpy())),
        )
        if method != "AndoZhang":  # which selects nothing
            by_feature = chosen.any(axis=1, keepdims=True), true.any(axis=1, keepdims=True)
            for level, sides in (("coefficient", (chosen, true)), ("feature", by_feature)):
                for measure, value in zip(
                    ("precision", "recall"), mean_precision_recall(*sides), strict=True
                ):
                    yield scenario, f"{level} {measure}", method, value


def _classify(method: str, data: Simulation) -> tuple[Flags, Flags]:
    """The test samples' predicted classes, and the pairs that the method chose."""
    if method in _BASELINES:
        estimator = _BASELINES[method]().fit(data.features.to_numpy(), data.responses)
        return estimator.predict(data.test_features.to_numpy()) >= 0.5, estimator.coef_.T != 0
    if method == "true model":
        true = data.beta.to_numpy() != 0
        return np.column_stack(
            [_log_odds(data, true[:, r], r) >= 0 for r in range(true.shape[1])]
        ), true
    fit = select(data.features, data.responses, code=method)
    return fit.predict(data.test_features).to_numpy() >= 0.5, chosen_by(fit, data.beta)


def _log_odds(data: Simulation, used: Flags, response: int) -> Floats:
    train, test = (
        np.insert(part.loc[:, used].to_numpy(), 0, 1.0, axis=1)
        for part in (data.features, data.test_features)
    )
    return test @ fit_logistic(train, data.responses.iloc[:, response].to_numpy()).coefficients


def real_data(leukaemia: Any = None) -> pd.DataFrame:
    """Five-fold cross-validation on the public data nearest to the thesis's own.

    Parameters
    ----------
    leukaemia
        The path of `ALL.rda` from Bioconductor's ALL package (Chiaretti et al. 2004). By default R
        is asked for it; without it, that experiment is left out with a warning.
    """
    growth, eqtl = datasets.yeast_growth(), datasets.yeast_eqtl()
    markers = eqtl.to_df()
    problems = [
        (growth.to_df(), growth.obsm["growth"], _cluster_and_binarize),
        (
            eqtl.obsm["expression"],
            markers.iloc[:, np.linspace(0, markers.shape[1], 22).astype(int)[1:-1]] - 1,
            None,
        ),
    ]
    if path := leukaemia or find_leukaemia():
        problems.append((*_leukaemia(path), _most_variable_and_binarize))
    else:
        warn(
            "The leukaemia experiment was left out: install Bioconductor's ALL package, or give the path of its ALL.rda."
        )
    methods = {code: code for code in ("partial", "full", "ric")}
    everything = {
        **methods,
        "AndoZhang": AndoZhang(),
        "BBLasso": BBLasso(),
        "majority": DummyRegressor(),
        "adaptive": "adaptive",
    }
    records = []
    for name, (features, responses, prepare) in zip(published.REAL, problems, strict=False):
        for row in cross_validate(
            features, responses, methods=everything, prepare=prepare, by="fold"
        ).itertuples():
            records.append((name, "test error", row.method, row.error))
            if row.method not in ("AndoZhang", "majority"):
                records += [
                    (name, "coefficients", row.method, row.n_pairs),
                    (name, "features", row.method, row.n_features),
                ]
    return published.compare(records, published.REAL, published.CLASSIFIERS)


def _binarized(fold: Fold) -> Fold:
    train, test = (
        pp.binarize(part, reference=fold.train_responses)
        for part in (fold.train_responses, fold.test_responses)
    )
    return fold._replace(train_responses=train, test_responses=test)


def _cluster_and_binarize(fold: Fold) -> Fold:
    groups = pp.response_groups(fold.train_responses, 20)
    train, test = (
        pp.cluster_responses(part, groups=groups)
        for part in (fold.train_responses, fold.test_responses)
    )
    return _binarized(fold._replace(train_responses=train, test_responses=test))


def _most_variable_and_binarize(fold: Fold) -> Fold:
    kept = pp.most_variable(fold.train_features, 5000)
    return _binarized(
        fold._replace(train_features=kept, test_features=fold.test_features[kept.columns])
    )


def find_leukaemia() -> str:
    """Where R keeps `ALL.rda`; empty if it has none."""
    if not shutil.which("Rscript"):
        return ""
    ask = ["Rscript", "-e", 'cat("\\n", system.file("data", "ALL.rda", package = "ALL"), sep = "")']
    return subprocess.run(ask, capture_output=True, text=True, check=False).stdout.rpartition("\n")[
        2
    ]


def _leukaemia(path: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    patients = io.read(path)
    obs = patients.obs

    def indicator(column: str, value: str) -> pd.Series:
        return (obs[column].astype(str) == value).astype(float).where(obs[column].notna())

    outcomes = {
        "relapse": indicator("relapse", "True"),
        "remission": indicator("remission", "CR"),
        "drug resistance": indicator("mdr", "POS"),
        "BCR/ABL": indicator("mol.biol", "BCR/ABL"),
        "age": obs["age"].astype(float),
    }
    return patients.to_df(), pd.DataFrame(outcomes)
