"""micbio's methods against a planted truth, and on shuffled real data."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

import micbio
from benchmarks import data
from benchmarks.tables import Table, mean_and_error
from micbio import baselines
from micbio.metrics import precision_recall, rmse

_SCANS = {
    "`calibrated` at 0.05": partial(micbio.scan, method="calibrated", alpha=0.05),
    "`calibrated` at 0.1": partial(micbio.scan, method="calibrated", alpha=0.1),
    "`bh-matrix` at 0.1": partial(micbio.scan, method="bh-matrix", alpha=0.1),
    "`storey-matrix` at 0.1": partial(micbio.scan, method="storey-matrix", alpha=0.1),
    "`bh-mic`": partial(micbio.scan, method="bh-mic"),
}
_SHUFFLES = 40


def selection() -> Table:
    table = []
    for scenario in micbio.simulate.SCENARIOS:
        scores: dict[str, list[tuple[float, ...]]] = {"adaptive": [], "partial": [], "ric": []}
        for seed in data.SEEDS:
            instance = micbio.simulate.thesis(scenario, n_test=2000, random_state=seed)
            for code, mine in scores.items():
                fit = micbio.select(instance.features, instance.responses, code=code)
                error = rmse(instance.test_responses, fit.predict(instance.test_features)).mean()
                mine.append((error, *precision_recall(fit, instance)))
        for code, mine in scores.items():
            error, precision, recall = np.mean(mine, axis=0)
            table.append(
                {
                    "Scenario": scenario.capitalize(),
                    "`code`": f"`{code}`",
                    "Test RMSE": f"{error:.3f}",
                    "Precision": f"{precision:.3f}",
                    "Recall": f"{recall:.3f}",
                }
            )
    return table


def rivals() -> Table:
    """Test RMSE / precision / recall of the methods that the thesis discusses."""
    table = []
    for rival in (baselines.MRSR, baselines.CurdsAndWhey, baselines.MOM):
        row = {"Method": f"`{rival.__name__}`"}
        for scenario in micbio.simulate.SCENARIOS:
            scores = []
            for seed in data.SEEDS[:20]:
                one = micbio.simulate.thesis(scenario, n_test=2000, random_state=seed)
                fit = rival().fit(one.features, one.responses)
                chosen = fit.discoveries() if rival is baselines.MOM else fit.coef_.T != 0
                feature, response = np.nonzero(chosen)
                names = one.features.columns[feature], one.responses.columns[response]
                pairs = pd.DataFrame(dict(zip(("feature", "response"), names, strict=True)))
                error = rmse(one.test_responses, fit.predict(one.test_features)).mean()
                scores.append((error, *precision_recall(pairs, one)))
            row[scenario.capitalize()] = " / ".join(f"{x:.2f}" for x in np.mean(scores, axis=0))
        table.append(row)
    return table


def false_discoveries() -> Table:
    table = []
    for name in (*data.TESTING_SCENARIOS, *data.HARD_SCENARIOS):
        instances = [data.scenario(name, seed) for seed in data.SEEDS]
        row = {"Scenario": name}
        for heading, scan in _SCANS.items():
            precision, recall = np.transpose(
                [
                    precision_recall(scan(one.features, one.responses), one, features=one.features)
                    for one in instances
                ]
            )
            row[heading] = f"{mean_and_error(1 - precision)} / {recall.mean():.2f}"
        table.append(row)
    return table


def shuffles() -> Table:
    """The share of shuffles in which a method reports anything, and the most pairs in one."""
    runs = _SCANS | {
        f"`{code}`": partial(micbio.select, code=code) for code in ("adaptive", "partial")
    }
    markers, expression = data.eqtl()
    sets = {
        "Growth": data.growth(),
        "200 transcripts": (markers, expression.sample(200, axis=1, random_state=data.SEEDS[0])),
        "All 6,216 transcripts": (markers, expression),
    }
    table = []
    for method, run in runs.items():
        row = {"Method": method}
        for name, (features, responses) in sets.items():
            pairs = run(
                features, responses, permutations=_SHUFFLES, random_state=data.SEEDS[0]
            ).permutations["n_pairs"]
            row[name] = f"{(pairs > 0).mean():.1%} (at most {pairs.max():,})"
        table.append(row)
    return table
