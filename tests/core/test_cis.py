"""The cis scan and the code that knows about cis."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import micbio
from micbio import InputError
from micbio.core.infer import signals
from tests.support import data_file


@pytest.fixture(scope="module")
def study():
    """Genes g0 to g39 have a cis effect, g0 has two, and `far` has no marker near it."""
    rng = np.random.default_rng(0)
    switches = np.cumsum(rng.random((200, 1000)) < 0.1, axis=1) + rng.integers(2, size=(200, 1))
    x = pd.DataFrame(switches % 2, columns=[f"chr1_{1000 * (j + 1)}" for j in range(1000)])
    y = pd.DataFrame(rng.normal(size=(200, 100))).add_prefix("g").rename(columns={"g99": "far"})
    y.iloc[:, :40] += 0.7 * x.iloc[:, 20:420:10].to_numpy()
    y["g0"] += 1.5 * x.iloc[:, 5] + 0.8 * x.iloc[:, 20]
    genes = pd.DataFrame({"chrom": "1", "pos": 21_000 + 10_000 * np.arange(100)}, y.columns)
    genes.loc["far", "pos"] = 5_000_000
    return x, y, {"positions": genes, "cis_window": 20_000}


def test_one_row_for_each_gene_with_further_signals(study):
    x, y, where = study
    hits = micbio.scan(x, y, method="cis", **where)
    found, true = set(hits.pairs["response"]), set(y.columns[:40])
    assert hits.pairs["response"].is_unique
    assert len(found & true) >= 36
    assert len(found - true) <= 4
    assert "far" not in found
    assert set(hits.signals.query("response == 'g0'")["feature"]) == {"chr1_6000", "chr1_21000"}
    assert {"chr1_6000", "chr1_21000"} <= set(hits.credible_sets["member"])


def test_a_gene_s_p_value_is_that_of_permutations(study):
    x, y, where = study
    hits = micbio.scan(x, y, method="cis", alpha=1, hidden_factors=0, **where)
    rng, ours = np.random.default_rng(0), hits.pairs.set_index("response")["p_gene"]
    position = 1000 * np.arange(1, 1001)
    for gene in y.columns[50:60]:
        window = stats.zscore(x.loc[:, abs(position - where["positions"]["pos"][gene]) <= 20_000])
        shuffled = rng.permuted(np.tile(y[gene] - y[gene].mean(), (4000, 1)), axis=1)
        best = np.abs(y[gene].to_numpy() @ np.asarray(window)).max()
        expected = np.mean(np.abs(shuffled @ np.asarray(window)).max(axis=1) >= best)
        assert ours[gene] == pytest.approx(expected, rel=0.15, abs=0.01)


def test_shuffles_report_nothing(study):
    x, y, where = study
    hits = micbio.scan(x, y, method="cis", permutations=40, **where)
    assert (hits.permutations["n_pairs"] > 0).sum() <= 5


def test_positions_make_cis_effects_cheaper_to_name(study):
    x, y, where = study
    for run in (micbio.select, micbio.scan):
        placed, blind = run(x, y, **where).pairs, run(x, y).pairs
        assert (
            placed.query("cis_trans == 'cis'")["response"].nunique() > blind["response"].nunique()
        )


def test_without_positions_the_error_says_so(study):
    with pytest.raises(InputError, match="positions"):
        micbio.scan(*study[:2], method="cis")


def test_one_run_on_the_real_transcripts_gives_cis_effects_and_hotspots():
    data_file("yeast.rda")
    hits = micbio.scan(micbio.datasets.yeast_eqtl(), "expression")
    assert 25_000 < hits.settings["cis_window"] < 35_000
    assert hits.pairs.query("cis_trans == 'cis'")["response"].nunique() > 1600
    loci = hits.features.query("n_responses >= 10")
    for chrom, kb in [(2, 557), (3, 91), (3, 200), (5, 116), (8, 114), (12, 648), (14, 467)]:
        assert ((loci["chrom"] == str(chrom)) & (abs(loci["pos"] / 1000 - kb) <= 40)).any()


def test_a_gene_beside_a_hotspot_gets_no_cis_effect_from_the_shared_noise():
    false = 0
    for seed in range(3):
        rng = np.random.default_rng(seed)
        switches = np.cumsum(rng.random((110, 300)) < 0.04, axis=1) + rng.integers(2, size=(110, 1))
        x = pd.DataFrame(switches % 2, columns=[f"chr1_{1000 * (j + 1)}" for j in range(300)])
        y = rng.normal(size=(110, 4)) @ rng.normal(size=(4, 600)) + 0.6 * rng.normal(
            size=(110, 600)
        )
        y[:, 40:] += x.iloc[:, [150]].to_numpy() * rng.choice([-1.0, 0.0, 1.0], 560)
        y = pd.DataFrame(y).add_prefix("g")
        genes = pd.DataFrame({"chrom": ["1"] * 40 + ["2"] * 560, "pos": 151_000}, y.columns)
        pairs = micbio.scan(x, y, positions=genes, cis_window=5000, interactions="none").pairs
        assert pairs["response"].nunique() > 200
        false += pairs["response"].isin(y.columns[:40]).sum()
    assert false <= 15  # of 120, beside a thousand true pairs


@pytest.mark.parametrize("kinship", ["none", "markers"])
def test_signals_do_not_depend_on_how_many_genes_are_fitted_at_once(study, monkeypatch, kinship):
    x, y, where = study
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.01)
    together = micbio.scan(x, y, method="cis", kinship=kinship, **where)
    monkeypatch.setattr(signals, "_CHUNK_GENES", 7)
    apart = micbio.scan(x, y, method="cis", kinship=kinship, **where)
    assert together.signals["signal"].max() > 1
    pd.testing.assert_frame_equal(apart.signals, together.signals)
    pd.testing.assert_frame_equal(apart.credible_sets, together.credible_sets)
