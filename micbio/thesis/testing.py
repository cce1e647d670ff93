"""The thesis's testing experiments: MIC's scans against the usual ones, at matched precision."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from micbio import datasets, simulate
from micbio.api import scan
from micbio.core.infer.adjust import p_adjust
from micbio.core.model.likelihood import p_values, thesis_bits
from micbio.core.numeric import Flags, Floats
from micbio.simulate import Simulation
from micbio.thesis import published
from micbio.thesis.published import Record
from micbio.thesis.scoring import chosen_by, mean_precision_recall

_N_TEST = 2000
_ALPHAS = np.geomspace(0.001, 0.9, 60)
_LEVELS = {
    "bonferroni": np.geomspace(0.001, 10, 80),  # the thesis lets it pass 1, which `scan` does not
    "indep": np.arange(0.1, 10, 0.1),
    "bh": _ALPHAS,
    "bh-matrix": _ALPHAS,
}
_MATCHED_TO = {
    "bonferroni": "bonferroni-mic",
    "indep": "bonferroni-mic",
    "bh": "bh-mic",
    "bh-matrix": "bh-mic",
}
_DIAGONAL_SHARE = {
    "uncorrelated": 1.0,
    "half correlated": 0.5,
    "fully correlated": 0.0,
    "real markers": None,
}


def testing(instances: int = 25) -> pd.DataFrame:
    """The Partial, Full and Independent scenarios, with 1,000 features."""
    records: list[Record] = []
    for scenario in simulate.SCENARIOS:
        data = [
            simulate.thesis(scenario, m=1000, n_test=_N_TEST, random_state=seed)
            for seed in range(instances)
        ]
        records += _matched(scenario, data)
    return published.compare(records, published.TESTING, published.TESTS)


def yeast_testing(instances: int = 25) -> pd.DataFrame:
    """Simulated growth on 526 evenly spaced BY by RM markers, or on normal features like them."""
    markers = datasets.yeast_eqtl().to_df()
    markers = markers.iloc[:, np.linspace(0, markers.shape[1] - 1, 526).astype(int)].to_numpy() - 1
    records: list[Record] = []
    for scenario, share in _DIAGONAL_SHARE.items():
        records += _matched(
            scenario,
            [_yeast(markers, share, np.random.default_rng(seed)) for seed in range(instances)],
        )
    return published.compare(records, published.YEAST, published.TESTS)


def _yeast(markers: Floats, diagonal_share: float | None, rng: np.random.Generator) -> Simulation:
    """The thesis's recipe, with the figures that it estimated from its own growth data."""
    (strains, m), n, h = markers.shape, 100, 20
    beta = np.zeros((m, h))
    while not 0.75 * 33 <= np.count_nonzero(beta) <= 1.25 * 33:
        beta[:] = 0
        for feature in np.flatnonzero(rng.random(m) < 0.05):
            count = min(rng.poisson(1.3), h)
            beta[feature, rng.choice(h, count, replace=False)] = rng.normal(-0.12, 0.2, count)
    if diagonal_share is None:
        x = markers[np.append(rng.permutation(strains)[:n], rng.integers(strains, size=_N_TEST))]
    else:
        correlated = (
            rng.normal(size=(n + _N_TEST, strains))
            @ (markers - markers.mean(axis=0))
            / strains**0.5
        )
        independent = rng.normal(size=correlated.shape) * markers.std(axis=0)
        x = diagonal_share**0.5 * independent + (1 - diagonal_share) ** 0.5 * correlated
    # The thesis does not print its noise, only the true model's error.
    y = x @ beta + rng.normal(0, 0.02, (len(x), h))
    features, responses = (pd.DataFrame(values).rename(columns=str) for values in (x, y))
    truth = pd.DataFrame(beta, features.columns, responses.columns)
    return Simulation(features[:n], responses[:n], truth, features[n:], responses[n:])


def _matched(scenario: str, data: Sequence[Simulation]) -> Iterator[Record]:
    truths = [instance.beta.to_numpy() != 0 for instance in data]

    def precision(choices: Sequence[Flags]) -> float:
        return float(
            np.mean([mean_precision_recall(*pair)[0] for pair in zip(choices, truths, strict=True)])
        )

    chosen = {"truth": truths}
    for method in ("bonferroni-mic", "bh-mic", "calibrated"):
        run = partial(scan, method=method, engine="builtin", missing_codes=())
        chosen[method] = [
            chosen_by(run(instance.features, instance.responses), instance.beta)
            for instance in data
        ]
    rules = [_rules(instance) for instance in data]
    levels = {}
    for method, grid in _LEVELS.items():
        # The highest precision that does not exceed MIC's; failing that, the lowest.
        precisions = np.array(
            [precision([rule[method](level) for rule in rules]) for level in grid]
        )
        below = precisions <= precision(chosen[_MATCHED_TO[method]])
        levels[method] = grid[np.argmax(precisions * below) if below.any() else precisions.argmin()]
        chosen[method] = [rule[method](levels[method]) for rule in rules]
    for method in (*published.TESTS, "calibrated"):
        for instance, pairs, true in zip(data, chosen[method], truths, strict=True):
            values = (
                levels.get(method, np.nan),
                _test_error(instance, pairs),
                *mean_precision_recall(pairs, true),
            )
            for measure, value in zip(
                ("level", "test error", "precision", "recall"), values, strict=True
            ):
                yield scenario, measure, method, value


def _rules(data: Simulation) -> dict[str, Callable[[float], Flags]]:
    """Each baseline's choice as a function of its level; the statistics are computed once."""
    (n, m), h = data.features.shape, data.responses.shape[1]
    r2 = np.corrcoef(data.features.T, data.responses.T)[:m, m:] ** 2
    p, bits = p_values(r2, np.array(n - 2)), thesis_bits(r2, np.array(n))
    within = np.column_stack([p_adjust(column, "bh") for column in p.T])
    pooled = p_adjust(p.ravel(), "bh").reshape(m, h)
    return {
        "bonferroni": lambda level: p <= level / m,
        "indep": lambda level: bits > np.log2(m) + level,
        "bh": lambda level: within <= level,
        "bh-matrix": lambda level: pooled <= level,
    }


def _test_error(data: Simulation, chosen: Flags) -> float:
    """The test RMSE of least squares on the chosen features, averaged over the responses."""
    x, y, new_x, new_y = (
        part.to_numpy()
        for part in (data.features, data.responses, data.test_features, data.test_responses)
    )
    errors = []
    for r, used in enumerate(chosen.T):
        train, test = (np.insert(values[:, used], 0, 1.0, axis=1) for values in (x, new_x))
        errors.append(
            np.sqrt(
                np.mean((new_y[:, r] - test @ np.linalg.lstsq(train, y[:, r], rcond=None)[0]) ** 2)
            )
        )
    return float(np.mean(errors))
