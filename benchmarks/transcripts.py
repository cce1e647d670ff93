"""Transcripts as features: confounding, mediation and mix-ups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold

import micbio
from benchmarks import crosses, data, real
from benchmarks.measure import warm_seconds
from benchmarks.scenarios import Planted
from benchmarks.tables import Table, mean_and_error, times
from micbio.metrics import r2

SETS = ("yeast", "liver", "leukaemia")


def confounded(
    name: str, seed: int, diffuse: bool = False, null: bool = False, h: int = 20
) -> Planted:
    rng, x = np.random.default_rng(seed), real.transcripts(name)
    scaled = real.standardised(x)
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    factors = vectors * np.sqrt(values.clip(0)) if diffuse else vectors[:, -5:]
    shared = factors @ rng.normal(size=(factors.shape[1], h))
    noise = 0.4**0.5 * shared / shared.std(axis=0) + 0.6**0.5 * rng.normal(size=(len(x), h))
    sizes = () if null else crosses.SIZES if h == 20 else (1, 1)
    causes = x.iloc[:, rng.choice(x.shape[1], len(sizes), replace=False)]
    return Planted(x, *crosses.plant(rng, causes.fillna(causes.mean()), (4, 8), noise, sizes))


def score(planted: Planted, pairs: pd.DataFrame) -> tuple[float, float]:
    """FDR and recall. A pair is true at |r| of 0.8 with a cause; a second one for it is false."""
    both = (
        pairs[["feature", "response"]]
        .reset_index()
        .merge(planted.truth.reset_index(), on="response")
    )
    x, y = (real.standardised(planted.markers[both[f"feature_{side}"]]) for side in "xy")
    true = both[np.abs((x * y).mean(axis=0)) >= 0.8]
    found = min(true["index_x"].nunique(), true["index_y"].nunique())
    return 1 - found / len(pairs) if len(pairs) else 0.0, found / len(planted.truth)


def _scan(planted: Planted, **options: object) -> micbio.Scan:
    return micbio.scan(
        planted.markers, planted.traits, **{"alpha": 0.1, "engine": "builtin"} | options
    )


def _leads(planted: Planted, pairs: pd.DataFrame) -> pd.DataFrame:
    """Of a response's pairs with |r| of 0.5, the strongest: what the default scan would list."""
    kept: list[int] = []
    for _, own in pairs.sort_values("p_value").groupby("response"):
        x = real.standardised(planted.markers[own["feature"]])
        linked, leads = np.abs(x.T @ x) >= 0.5 * len(x), []
        for at in range(len(own)):
            leads += [] if linked[at, leads].any() else [at]
        kept += list(own.index[leads])
    return pairs.loc[kept]


def _binary(planted: Planted) -> Planted:
    return planted._replace(traits=(planted.traits > planted.traits.median()).astype(float))


def confounding() -> Table:
    runs = {
        "Five factors": lambda name, seed: (confounded(name, seed), {}),
        "Diffuse": lambda name, seed: (confounded(name, seed, diffuse=True), {}),
        "Binary traits": lambda name, seed: (_binary(confounded(name, seed)), {}),
        "One trait": lambda name, seed: (confounded(name, seed, h=1), {}),
        'Five factors, `background="none"`': lambda name, seed: (
            confounded(name, seed),
            {"background": "none"},
        ),
        "Five factors, one transcript at a time": lambda name, seed: (
            confounded(name, seed),
            {"background": "features", "method": "bh"},
        ),
    }
    table = [
        {"Scenario": label}
        for label in (*runs, "Null runs with a pair at 0.05", "95% sets that hold the cause")
    ]
    for name in SETS:
        holds = []
        for row, (label, run) in zip(table, runs.items(), strict=False):
            scores = []
            for seed in data.SEEDS[:20]:
                planted, options = run(name, seed)
                hits = _scan(planted, **options)
                one_by_one = options.get("method") == "bh"
                scores.append(
                    score(planted, _leads(planted, hits.pairs) if one_by_one else hits.pairs)
                )
                if label == "Five factors":
                    sets = hits.credible_sets
                    holds += list(
                        sets["member"].isin(planted.truth["feature"]).groupby(sets["feature"]).any()
                    )
            fdr, recall = np.transpose(scores)
            row[name.capitalize()] = f"{mean_and_error(fdr)} / {recall.mean():.2f}"
        nulls = sum(
            len(_scan(confounded(name, seed, null=True), alpha=0.05).pairs) > 0
            for seed in data.SEEDS
        )
        table[-2][name.capitalize()], table[-1][name.capitalize()] = (
            f"{nulls} of 40",
            f"{np.mean(holds):.2f}",
        )
    return table


def cis_driven() -> pd.Series:
    """For each yeast transcript whose best cis marker explains 30 to 80% of it, that marker."""
    pairs = micbio.scan(
        micbio.datasets.yeast_eqtl(), "expression", method="cis", hidden_factors=0
    ).pairs
    return pairs[pairs["variance_explained"].between(0.3, 0.8)].set_index("response")["feature"]


def bystanders(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """An unmeasured regulator drives 30 transcripts and the trait `a`; `g199` drives `b`."""
    rng = np.random.default_rng(seed)
    markers = pd.DataFrame(rng.integers(2, size=(200, 50)) * 1.0).add_prefix("m")
    regulator, genes = 2 * markers["m1"] + rng.normal(size=200), rng.normal(size=(200, 200))
    genes[:, :30] += np.outer(regulator, rng.uniform(0.5, 1.5, 30))
    genes[:, 199] += 2 * markers["m2"]
    traits = pd.DataFrame({"a": regulator, "b": genes[:, 199]}) + rng.normal(size=(200, 2))
    return markers, pd.DataFrame(genes).add_prefix("g"), traits


def named_beside_bystanders(seeds: Sequence[int]) -> np.ndarray:
    """How often a bystander is named above 0.9, and how often the true mediator is."""
    named = []
    for seed in seeds:
        likely = micbio.mediate(*bystanders(seed)).chains.query("probability > 0.9")
        named.append([likely["response"].eq("a").any(), likely["mediator"].eq("g199").any()])
    return np.mean(named, axis=0)


def mediation() -> Table:
    bystander, mediator = named_beside_bystanders(data.SEEDS)
    markers, expression, positions = real.yeast_eqtl()
    driven, named, false = cis_driven(), [], []
    for seed in data.SEEDS[:20]:
        rng = np.random.default_rng(seed)
        genes = driven.sample(40, random_state=rng)
        causes = pd.concat([expression[genes.index[:20]], markers[genes[20:]]], axis=1)
        traits = pd.DataFrame(
            real.standardised(causes) + rng.normal(size=causes.shape), markers.index
        ).add_prefix("y")
        chains = micbio.mediate(markers, expression, traits, positions=positions).chains
        likely = chains[chains["probability"] >= 0.9].groupby("response")["mediator"].agg(set)
        named += [
            gene in likely.get(trait, ())
            for gene, trait in zip(genes.index[:20], traits, strict=False)
        ]
        false += list(traits.columns[20:].isin(likely.index))
    blocks = {"markers": markers, "transcripts": expression}
    own, scan = warm_seconds(
        lambda: micbio.mediate(markers, expression, traits, positions=positions),
        lambda: micbio.scan(blocks, traits, positions=positions, engine="builtin"),
    )
    protein = tmem68().chains.iloc[0]
    gene = real.csv("tmem68", "protein_annotation.csv.gz")["symbol"][protein["mediator"]]
    figures = {
        "Mediators named at 0.9": f"{np.mean(named):.3f}",
        "Direct effects called mediated": f"{np.mean(false):.3f}",
        "Beside an unmeasured regulator: a bystander is named at 0.9": f"{bystander:.2f}",
        "In the same runs, a true mediator is": f"{mediator:.2f}",
        "Time over the scan of the same inputs": times(own / scan),
        "First mediator of TMEM68": f"*{gene}*, at {protein['probability']:.3f}",
    }
    return [{"Measure": name, "Result": value} for name, value in figures.items()]


def tmem68() -> micbio.Mediation:
    founders, proteins, target, covariates = (
        real.csv("tmem68", name)
        for name in ("founder_probs_at_qtl.csv", "proteins.csv.gz", "target.csv", "covariates.csv")
    )
    return micbio.mediate(
        founders, proteins, target, covariates, groups=dict.fromkeys(founders, "locus")
    )


def mixups() -> Table:
    found = micbio.check_samples(
        real.path("b6btbr", "b6btbr.zip"), real.path("b6btbr", "islet_expression.csv.gz")
    ).set_index("sample")
    key = real.csv("b6btbr", "published_sample_calls.csv")
    mine = key.reindex(found.index)
    wrong, flagged = mine["DNA"].ne(mine.index) & mine["DNA"].notna(), found["status"] != "ok"
    holders = key["DNA"].reset_index().groupby("DNA")["id"].agg(set)
    traceable = found.index[wrong & mine["islet"].isin(holders.index)]
    traced = sum(found["best_match"][one] in holders[mine["islet"][one]] for one in traceable)
    figures = {
        "Mixed-up DNA samples flagged": f"{(wrong & flagged).sum()} of {wrong.sum()}",
        "Traced to the right genotypes": f"{traced} of {traceable.size}",
        "Flagged, with DNA and islets in order": str(
            (flagged & ~wrong & mine["islet"].eq(mine.index)).sum()
        ),
    }
    return [{"Measure": name, "Result": value} for name, value in figures.items()]


def liver_prediction() -> Table:
    x, y = real.transcripts("liver"), real.csv("liver", "traits.csv")
    y = y.loc[x.index, (y.count() >= 100) & (y.nunique() > 5)]
    y, scaled = (y - y.mean()) / y.std(), real.standardised(x)
    scores: dict[str, list[float]] = {"micbio": [], '`background="none"`': [], "Ridge": []}
    for seed in data.SEEDS[:3]:
        predicted = defaultdict(lambda: y * np.nan)
        for train, test in KFold(5, shuffle=True, random_state=seed).split(x):
            for label, background in zip(scores, ("auto", "none"), strict=False):
                fit = micbio.select(x.iloc[train], y.iloc[train], background=background)
                predicted[label].iloc[test] = fit.predict(x.iloc[test]).to_numpy()
            for at, trait in enumerate(y):
                seen = train[y[trait].iloc[train].notna()]
                ridge = RidgeCV(np.logspace(1, 6, 21)).fit(scaled[seen], y[trait].iloc[seen])
                predicted["Ridge"].iloc[test, at] = ridge.predict(scaled[test])
        for label, mine in scores.items():
            mine.append(r2(y, predicted[label]).mean())
    return [{label: f"{np.mean(mine):.3f}" for label, mine in scores.items()}]
