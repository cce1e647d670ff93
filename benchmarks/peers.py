"""micbio beside other tools, on the same data and the same folds."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

import micbio
from benchmarks import data, tools
from benchmarks.tables import Table, duration, mean_and_error
from micbio.metrics import precision_recall, r2

_PREDICTORS = {"micbio": "select", "susieR": "susie", "`cv.glmnet`": "glmnet"}
_PEERS = {
    "micbio `select`": "select",
    "micbio `scan`": "scan",
    "susieR, each trait": "susie",
    "`cv.glmnet`, each trait": "glmnet",
    "abess `MultiTaskRegression(cv=5)`": "abess",
    "scikit-learn `MultiTaskLassoCV`": "lasso",
    "R/qtl `scanone`": "scanone",
    "`plink2 --glm`": "plink2",
}
_SPLITS = 3
_PEER_INSTANCES = 5
_SHARED, _ALONE = "on 5 to 20 traits", "on one trait"


def prediction() -> Table:
    """Five-fold R² on standardised responses, averaged over responses and over splits."""
    markers, expression = data.eqtl()
    sets = {
        "39 growth traits": data.growth(),
        "50 most variable transcripts": (markers, micbio.pp.most_variable(expression, 50)),
    }
    table = []
    for name, (x, raw) in sets.items():
        y = (raw - raw.mean()) / raw.std()
        row = {"Responses": name}
        for label, tool in _PREDICTORS.items():
            scores = [_held_out_r2(tool, x, y, seed) for seed in data.SEEDS[:_SPLITS]]
            row[label] = f"{np.mean(scores):.3f}"
        table.append(row)
    return table


def _held_out_r2(tool: str, x: pd.DataFrame, y: pd.DataFrame, seed: int) -> float:
    predicted = pd.concat(
        tools.run(tool, x.iloc[train], y.iloc[train], x.iloc[test]).predicted
        for train, test in KFold(5, shuffle=True, random_state=seed).split(x)
    )
    return float(r2(y, predicted).mean())


def credible_sets() -> Table:
    """Effects planted on the real markers and real transcripts' noise.

    A set holds the cause if it has a true feature of one of its responses. It is filed under the
    cause nearest to its lead, so that a false set counts as a miss.
    """
    markers, expression = data.eqtl()
    records = []
    for seed in data.SEEDS[:20]:
        noise = expression.sample(40, axis=1, random_state=seed)
        planted = micbio.simulate.plant(
            markers, noise, loci=(20, 10, 5, *[1] * 12), effect_sd=0.7, random_state=seed
        )
        fit = micbio.select(markers, planted.responses)
        acts_on = fit.pairs.groupby("feature")["response"].agg(list)
        for feature, members in fit.credible_sets.groupby("feature")["member"]:
            records.append(("micbio", *_judge(planted, list(members), acts_on[feature])))
        theirs = tools.run("susie", markers, planted.responses, markers[:2]).pairs
        for (response, _), members in theirs.groupby(["response", "set"])["feature"]:
            records.append(("susieR", *_judge(planted, list(members), [response])))
    judged = pd.DataFrame(records, columns=["tool", "locus", "holds", "size"])
    judged = pd.concat([judged, judged.assign(locus="all")])
    return [
        {
            "Loci": locus,
            "Tool": tool,
            "Sets": str(len(sets)),
            "Share that hold the cause": mean_and_error(sets["holds"]),
            "Median markers in a set": f"{sets['size'].median():g}",
        }
        for (locus, tool), sets in judged.groupby(["locus", "tool"])
    ]


def _judge(
    planted: micbio.simulate.Simulation, members: list[str], responses: list[str]
) -> tuple[str, bool, int]:
    truth = planted.truth
    sizes = truth["feature"].value_counts()
    nearest = planted.features[sizes.index].corrwith(planted.features[members[0]]).abs().idxmax()
    causes = truth.loc[truth["response"].isin(responses), "feature"]
    return _SHARED if sizes[nearest] > 1 else _ALONE, causes.isin(members).any(), len(members)


def peers() -> Table:
    """A simulated cross of 150 strains, 1,000 linked markers and 30 traits."""
    crosses = [
        micbio.simulate.yeast_cross(n_test=1000, random_state=seed)
        for seed in data.SEEDS[:_PEER_INSTANCES]
    ]
    table = []
    for label, tool in _PEERS.items():
        seconds, gigabytes, precision, recall, explained = np.mean(
            [_score(tool, cross) for cross in crosses], axis=0
        )
        table.append(
            {
                "Tool": label,
                "Time": duration(seconds),
                "Peak memory": f"{gigabytes * 1000:.0f} MB",
                "Precision": f"{precision:.2f}",
                "Recall": f"{recall:.2f}",
                "R² on new strains": "" if np.isnan(explained) else f"{explained:.3f}",
            }
        )
    return table


def _score(tool: str, cross: micbio.simulate.Simulation) -> tuple[float, ...]:
    pairs, predicted, seconds, gigabytes = tools.run(
        tool, cross.features + 1, cross.responses, cross.test_features + 1
    )
    if tool == "susie":
        pairs = pairs.drop_duplicates(["response", "set"])
    explained = np.nan if predicted is None else r2(cross.test_responses, predicted).mean()
    return seconds, gigabytes, *precision_recall(pairs, cross, features=cross.features), explained
