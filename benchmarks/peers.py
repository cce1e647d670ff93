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
        planted = _planted(markers, expression, seed)
        fit = micbio.select(markers, planted.responses)
        records += [("micbio", *judged) for judged in _judge_all(planted, fit)]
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


def missing_calls() -> Table:
    """The scenario of `credible_sets`, with calls hidden at random."""
    (mapped, expression), table = data.eqtl(), []
    unmapped = mapped.add_prefix("x")  # the names hold the positions
    for share in (0.004, 0.02, 0.15):
        row = {"Calls missing": f"{share:.1%}"}
        for label, markers in (("With the map", mapped), ("Without", unmapped)):
            holds = []
            for seed in data.SEEDS[:20]:
                planted = _planted(markers, expression, seed)
                hidden = np.random.default_rng([seed, 1]).random(markers.shape) < share
                fit = micbio.select(markers.mask(hidden), planted.responses)
                holds += [judged[1] for judged in _judge_all(planted, fit)]
            row[label] = mean_and_error(holds)
        table.append(row)
    return table


def _planted(
    markers: pd.DataFrame, expression: pd.DataFrame, seed: int
) -> micbio.simulate.Simulation:
    noise = expression.sample(40, axis=1, random_state=seed)
    return micbio.simulate.plant(
        markers, noise, loci=(20, 10, 5, *[1] * 12), effect_sd=0.7, random_state=seed
    )


def _judge_all(
    planted: micbio.simulate.Simulation, fit: micbio.results.Selection
) -> list[tuple[str, bool, int]]:
    acts_on = fit.pairs.groupby("feature")["response"].agg(list)
    sets = fit.credible_sets.groupby("feature")["member"]
    return [_judge(planted, list(members), acts_on[feature]) for feature, members in sets]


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
