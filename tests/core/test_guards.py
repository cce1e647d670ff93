"""Each guard, on data where the result is worse without it. Both sides are run."""

import numpy as np
import pandas as pd
import pytest

import micbio
from benchmarks import crosses, data, many_samples, scenarios
from micbio.core import constants
from micbio.core.fit import adaptive
from micbio.core.fit.description import Description
from micbio.core.infer import calibrated
from micbio.metrics import precision_recall
from micbio.runtime import limits
from tests.support import data_file, pair_set


@pytest.fixture
def both(monkeypatch):
    """Runs a measure with a guard, and then with some attributes replaced."""

    def run(measure, owner, **replaced):
        with_guard = measure()
        for name, value in replaced.items():
            monkeypatch.setattr(owner, name, value)
        return with_guard, measure()

    return run


def noise_with_one_factor(seed, n=100, m=1500, h=40):
    rng = np.random.default_rng(seed)
    x = rng.binomial(1, 0.5, (n, m))
    return x, rng.normal(size=(n, 1)) * rng.choice([-1, 1], h) + rng.normal(size=(n, h))


def test_shared_noise_does_not_buy_a_term_its_entry(both):
    def false_pairs():
        return sum(
            len(micbio.select(*noise_with_one_factor(seed), hidden_factors=0).pairs)
            for seed in range(4)
        )

    guarded, bare = both(false_pairs, Description, earns_entry=lambda *_: True)
    assert guarded <= 2 < 20 <= bare


def no_inflation(fits, chosen, term, response):
    return np.ones(term.size)


def test_a_hotspot_hides_the_factors_from_its_other_responses(both):
    def false_pairs():
        count = 0
        for seed in range(20):
            rng = np.random.default_rng(seed)
            x, factors = rng.normal(size=(200, 50)), rng.normal(size=(200, 10))
            y = 2 * factors @ rng.normal(size=(10, 60)) + rng.normal(size=(200, 60))
            y[:, :48] += x[:, :1] * rng.choice([-4, 4], 48)
            found = micbio.scan(x, y, alpha=0.05).pairs.query("feature == '0'")["response"]
            assert set(found) >= set(map(str, range(48)))
            count += len(found) - 48
        return count / (20 * 12)

    guarded, bare = both(false_pairs, calibrated, _along_hotspots=no_inflation)
    assert guarded < 0.05 < 0.08 < bare


def test_a_term_must_prove_that_it_is_shared(both, monkeypatch):
    data_file("eqtl_expression.tsv.gz")
    monkeypatch.setattr(calibrated, "_along_hotspots", no_inflation)  # it catches some of the same

    def false_pairs():
        runs = [data.scenario("All three", seed) for seed in range(6)]
        return (
            sum(
                1 - precision_recall(micbio.scan(one.features, one.responses, alpha=0.1), one)[0]
                for one in runs
            )
            / 6
        )

    guarded, bare = both(
        false_pairs, calibrated, _proven=lambda model, *_: np.ones(model.loci.terms.size, bool)
    )
    assert guarded < 0.1 < 0.15 < bare


def test_an_outlier_carries_no_pair(both):
    def false_pairs():
        rng = np.random.default_rng(0)
        x = rng.normal(size=(100, 200))
        y = rng.normal(size=(100, 30)) + x[:, :1] * (np.arange(30) < 15)
        x[0, 0], y[0, 15:] = 5, rng.normal(0, 15, 15)
        return (
            micbio.scan(x, y, alpha=0.1, hidden_factors=0).pairs["response"].astype(int) >= 15
        ).sum()

    guarded, bare = both(false_pairs, calibrated, _on_ranks=lambda _, __, tested: tested.pairs.p)
    assert 2 * guarded < bare


def test_a_rich_chromosome_buys_no_pair_on_a_quiet_one(both):
    def false_pairs():
        rng = np.random.default_rng(0)
        x = pd.DataFrame(rng.binomial(1, 0.5, (400, 800))).rename(
            columns=lambda j: f"chr{1 + j // 200}_{j}"
        )
        y = x.iloc[:, :200].to_numpy().reshape(400, 40, 5).sum(axis=2) + rng.normal(size=(400, 40))
        return (micbio.scan(x, y, alpha=0.1, kinship="none").pairs["chrom"] != "1").sum()

    guarded, bare = both(false_pairs, calibrated, _within_chromosomes=lambda _, __, p: 0 * p)
    assert guarded <= 2 < 8 <= bare


def test_factors_of_polygenic_traits_must_prove_their_worth(both):
    data_file("BYxRM.hdf5")
    cross = micbio.datasets.yeast_bloom()[:, ::10].copy()
    guarded, bare = both(
        lambda: micbio.scan(cross, "growth", interactions="none").n_hidden_factors,
        constants,
        POLYGENIC_PAIRS=10**6,
    )
    assert guarded == 0 < bare


def test_a_term_gives_way_to_a_better_proxy(both):
    def true_pairs():
        runs = [crosses.f2("mixed", seed) for seed in range(4)]
        truths = [
            set(zip(one.truth["feature"], one.truth["response"], strict=True)) for one in runs
        ]
        return sum(
            len(pair_set(micbio.select(*one[:2])) & truth)
            for one, truth in zip(runs, truths, strict=True)
        )

    guarded, bare = both(true_pairs, adaptive, MAX_SWAP_ROUNDS=0)
    assert guarded > bare


@pytest.mark.parametrize("replaced", [{"INTERVAL_MASS": 0.95}, {"MOST_CHI_SQUARE": 1e9}])
def test_intervals_allow_for_the_few_recombinants(both, replaced):
    data_file("bloom_markers.tsv.gz")
    runs = [scenarios.untyped(seed, 60) for seed in range(12)]

    def held():
        count = 0
        for one in runs:
            causes = one.positions.loc[one.truth["feature"].unique()]
            for row in micbio.select(one.markers, one.traits).features.itertuples():
                mine = causes["pos"][causes["chrom"] == int(row.chrom)]
                count += mine.between(row.interval_start, row.interval_end).any()
        return count

    guarded, bare = both(held, constants, **replaced)
    assert guarded > bare


def test_a_sum_of_other_traits_is_tested_as_it_is(both):
    def false_pairs():
        count = 0
        for seed in range(16):
            x, y = noise_with_one_factor(seed, m=300, h=12)
            y[:, [4, 0]] += 1.6 * x[:, [7, 9]]
            pairs = micbio.scan(x, np.column_stack([y, y[:, :3].sum(axis=1), y[:, 4]])).pairs
            true = (pairs["feature"] + " " + pairs["response"]).isin(["7 4", "7 13", "9 0", "9 12"])
            count += (~true).sum()
        return count

    guarded, bare = both(false_pairs, constants, DERIVED_SHARE=0.0)
    assert guarded < bare


def test_the_model_for_many_samples_needs_genomic_control(both, monkeypatch, tmp_path):
    truth = many_samples.families(tmp_path / "f", 2000, m=2000, causes=100)
    monkeypatch.setattr(limits, "MAX_EXACT_SAMPLES", 100)

    def fdr():
        hits = micbio.scan(tmp_path / "f.bed", tmp_path / "f.tsv", alpha=0.1, interactions="none")
        return many_samples.score(hits.pairs, truth, 40_000)[0]

    guarded, bare = both(fdr, calibrated, _deflated=lambda p, _: p)
    assert guarded < min(bare, 0.12)
