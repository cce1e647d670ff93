"""The thesis's prediction experiments: its three simulations, and three sets of real data."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.dummy import DummyRegressor

from micbio import datasets, io, pp, simulate
from micbio.api import select
from micbio.baselines import AndoZhang, BBLasso
from micbio.core.model.families.binomial import Binomial
from micbio.core.numeric import Flags, Floats
from micbio.cross_validation import Fold, cross_validate
from micbio.errors import warn
from micbio.simulate import Simulation
from micbio.thesis import published
from micbio.thesis.published import Record
from micbio.thesis.scoring import chosen_by, mean_precision_recall

_EXPORT_LEUKAEMIA = """
data("ALL", package = "ALL")
patients <- Biobase::pData(ALL)
outcomes <- with(patients, cbind(relapse, remission = remission == "CR",
    resistance = mdr == "POS", bcr_abl = mol.biol == "BCR/ABL", age) + 0)
rownames(outcomes) <- rownames(patients)
save(outcomes, file = "outcomes.rda")
saveRDS(t(Biobase::exprs(ALL)), "expression.rds", compress = FALSE)
"""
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
    data = simulate.thesis(scenario, n_test=2000, binary=True, random_state=seed)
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
            by_feature = chosen.sum(axis=1, keepdims=True) > 0, true.sum(axis=1, keepdims=True) > 0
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
    return test @ Binomial(data.responses.iloc[:, response].to_numpy()).fit(train).coefficients


def real_data() -> pd.DataFrame:
    """Five-fold cross-validation on the public data nearest to the thesis's own.

    The leukaemia patients (Chiaretti et al. 2004) come from Bioconductor's ALL package. Without R
    and that package, their experiment is left out with a warning.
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
    if leukaemia := _leukaemia():
        problems.append((*leukaemia, _most_variable_and_binarize))
    else:
        warn("The leukaemia experiment was left out: install Bioconductor's ALL package.")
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


def _leukaemia() -> tuple[pd.DataFrame, pd.DataFrame] | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "export.R").write_text(_EXPORT_LEUKAEMIA)
        if subprocess.run(
            ["Rscript", "export.R"], cwd=folder, capture_output=True, check=False
        ).returncode:
            return None
        return io.read(Path(folder, "expression.rds")).to_df(), io.read(
            Path(folder, "outcomes.rda")
        ).to_df()
