"""The mixed model, against dense generalised least squares, GEMMA and a planted truth."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from scipy import optimize, stats

import micbio
from micbio import InputError, InputWarning
from micbio.core.design import chain, rows
from micbio.core.design.blocks import prepare_block
from micbio.core.fit import background
from micbio.core.fit.chosen import Chosen
from micbio.core.fit.pool import Held
from micbio.core.model import kinship as decomposition
from micbio.core.model.mixed import Mixed
from micbio.core.model.responses import covariate_basis, prepare_responses
from micbio.runtime import limits
from tests.support import assert_same, pair_set, run_tool


def panel(seed, n=150, h=4, heritability=0.6, effect=0.0):
    """Three populations, six chromosomes of 100 markers, and a background on the odd ones."""
    rng = np.random.default_rng(seed)
    frequency = rng.beta(1.5, 1.5, (3, 600)).clip(0.05, 0.95)
    names = [f"chr{1 + j // 100}_{10_000 * (1 + j % 100)}" for j in range(600)]
    x = pd.DataFrame(rng.binomial(2, frequency[np.arange(n) % 3]), columns=names, dtype=float)
    x = x.set_axis([f"s{i}" for i in range(n)])
    odd = np.arange(600) // 100 % 2 == 0
    background = x.loc[:, odd].to_numpy() @ rng.normal(size=(300, h))
    y = heritability**0.5 * stats.zscore(background)
    y += (1 - heritability) ** 0.5 * rng.normal(size=(n, h))
    y += effect * stats.zscore(x[["chr2_500000"]].to_numpy())
    return x, pd.DataFrame(y, x.index).add_prefix("y")


def kinship_of(x):
    return pd.DataFrame(np.cov(stats.zscore(x), bias=True), x.index, x.index)


def reml(kinship, fixed, y):
    def deviance(h2):
        v = h2 * kinship + (1 - h2) * np.eye(len(y))
        white = np.linalg.solve(np.linalg.cholesky(v), np.column_stack([fixed, y]))
        rss = np.linalg.lstsq(white[:, :-1], white[:, -1])[1][0]
        logs = np.linalg.slogdet(v)[1] + np.linalg.slogdet(white[:, :-1].T @ white[:, :-1])[1]
        return logs + (len(y) - fixed.shape[1]) * np.log(rss)

    return optimize.minimize_scalar(deviance, bounds=(0, 0.99), method="bounded").x


def test_each_test_is_generalised_least_squares_with_gaps_and_covariates():
    x, y = panel(0)
    rng = np.random.default_rng(0)
    y, z = y.mask(rng.random(y.shape) < 0.1), pd.DataFrame({"age": rng.normal(size=150)}, x.index)
    k = kinship_of(x)
    hits = micbio.scan(x, y, z, kinship=k.iloc[::-1, ::-1], method="bh", alpha=1, engine="builtin")
    pairs, k = hits.pairs.set_index(["feature", "response"]), k.to_numpy()
    k = k - k.mean(axis=0) - k.mean(axis=1)[:, None] + k.mean()
    k /= k.diagonal().mean()
    for trait, h2 in zip(y, hits.responses["heritability"], strict=True):
        seen = y[trait].notna().to_numpy()
        own, fixed = k[np.ix_(seen, seen)], np.column_stack([np.ones(150), z])[seen]
        assert h2 == pytest.approx(reml(own, fixed, y[trait][seen]), abs=0.02)
        for marker in x.columns[::150]:
            h2 = reml(own, np.column_stack([fixed, x[marker][seen]]), y[trait][seen])
            root = np.linalg.cholesky(h2 * own + (1 - h2) * np.eye(seen.sum()))
            white = np.linalg.solve(root, np.column_stack([fixed, x[marker][seen], y[trait][seen]]))
            beta, rss = np.linalg.lstsq(white[:, :3], white[:, 3])[:2]
            spread = np.linalg.inv(white[:, :3].T @ white[:, :3])[2, 2] * rss[0] / (seen.sum() - 3)
            mine = pairs.loc[marker, trait]
            assert mine["se"] == pytest.approx(spread**0.5, rel=0.005)
            assert mine["beta"] == pytest.approx(beta[2], abs=0.01 * mine["se"])


def test_a_chromosome_is_tested_on_what_a_refit_without_it_leaves():
    x, y = (frame.to_numpy() for frame in panel(1, h=2))
    basis, home = covariate_basis(np.empty((len(x), 0)))[0], np.arange(600) // 100
    z = stats.zscore(x) / 600**0.5
    kinship = decomposition.Kinship.of(z @ z.T)
    shares = np.stack([kinship.rotate(z[:, home == one].T * 1.0) for one in range(6)])
    whole = Mixed.of(kinship, prepare_responses(y.T.copy(), basis), np.full(2, 0.5))
    noise = whole.leaving_out(np.concatenate([shares, 0 * shares[:1]]), home)
    columns = np.arange(0, 600, 15)
    block = prepare_block(x[:, columns].T.copy(), columns, home[columns], basis)[0]
    effects = background._refitted(Chosen(Held.of(block), np.arange(40), np.arange(40) % 2), noise)
    for left_out, r, vector in zip(effects.loco, effects.response, effects.vectors, strict=True):
        others = z[:, columns[(np.arange(40) % 2 == r) & (home[columns] != left_out)]]
        root = np.linalg.cholesky(np.eye(150) + z[:, home != left_out] @ z[:, home != left_out].T)
        white = np.linalg.solve(root, np.column_stack([np.ones(150), others, y[:, r]]))
        expected = others @ np.linalg.lstsq(white[:, :-1], white[:, -1])[0][1:]
        np.testing.assert_allclose(noise.unrotate(effects.total[r] - vector), expected, atol=1e-7)


def test_linked_markers_held_as_a_chain_give_the_same_mixed_model(monkeypatch):
    cross = micbio.simulate.yeast_cross(n=150, m=4000, h=5, effect_sd=1, random_state=0)
    y = cross.responses.mask(np.random.default_rng(0).random(cross.responses.shape) < 0.1)
    calls, times = [], chain.Chained.times
    monkeypatch.setattr(chain.Chained, "times", lambda *given: calls.append(1) or times(*given))
    monkeypatch.setattr(rows, "_CACHED_VALUES", 1000)
    chained = micbio.scan(cross.features, y, kinship="markers")
    assert calls
    monkeypatch.setattr(rows, "_CACHED_VALUES", 2**40)
    assert_same(chained, micbio.scan(cross.features, y, kinship="markers"))


def test_heritability_and_p_values_are_gemmas(tmp_path):
    x, y = panel(1, n=300, h=1, effect=0.3)
    to_bed(tmp_path / "x.bed", x.to_numpy(), {"sid": x.columns, "iid": x.index, "pheno": y["y0"]})
    run_tool("gemma", "-bfile", "x", "-gk", 1, "-o", "k", cwd=tmp_path)
    run_tool("gemma", "-bfile", "x", "-k", "output/k.cXX.txt", "-lmm", 1, "-o", "o", cwd=tmp_path)
    matrix = tmp_path / "output/k.cXX.txt"
    hits = micbio.scan(tmp_path / "x.bed", y, kinship=matrix, method="bh", alpha=1)
    log = (tmp_path / "output/o.log.txt").read_text()
    h2, se = (
        float(log.split(f"{name} in the null model =")[1].split()[0])
        for name in ("pve estimate", "se(pve)")
    )
    assert hits.responses["heritability"][0] == pytest.approx(h2, abs=0.02)
    assert hits.responses["heritability_se"][0] == pytest.approx(se, rel=0.25)
    theirs = pd.read_csv(tmp_path / "output/o.assoc.txt", sep="\t", index_col="rs")["p_wald"]
    ours = hits.pairs.set_index("feature")["p_value"][theirs.index]
    np.testing.assert_allclose(np.log10(ours), np.log10(theirs), rtol=0.02, atol=0.02)


def test_structure_gives_false_pairs_unless_it_is_modelled():
    false, found = {"calibrated": 0, "bh": 0}, 0
    for seed in range(24):
        x, y = panel(seed, n=400, heritability=0.8, effect=0.3)
        for method, kinship in zip(false, ("auto", "none"), strict=True):
            options = {"method": method, "kinship": kinship, "hidden_factors": 0}
            pairs = micbio.scan(x, y, engine="builtin", **options).pairs
            cause = pairs["feature"] == "chr2_500000"
            false[method] += (pairs["chrom"].isin(["2", "4", "6"]) & ~cause).sum()
            found += cause.sum() * (kinship == "auto")
    assert false["calibrated"] <= 9 < 40 <= false["bh"]
    assert found >= 80


def test_features_that_are_not_markers_are_left_alone():
    data = micbio.simulate.thesis("partial", m=200, random_state=0)
    fit = micbio.select(data.features, data.responses)
    assert "not markers" in fit.choices["kinship"]
    assert_same(fit, micbio.select(data.features, data.responses, kinship="none"))
    with pytest.raises(InputError, match="needs genotypes"):
        micbio.select(data.features, data.responses, kinship="markers")


def test_the_thesis_s_methods_warn_of_relatives_and_do_not_change():
    x, y = panel(2)
    with pytest.warns(InputWarning, match="look related"):
        fit = micbio.select(x, y, code="partial")
    assert_same(fit, micbio.select(x, y, code="partial", kinship="none"))


def test_a_search_that_runs_to_saturation_warns():
    rng = np.random.default_rng(0)
    with pytest.warns(InputWarning, match="saturat"):
        micbio.select(rng.normal(size=(30, 2000)), rng.normal(size=(30, 4)), code="aic")


def test_the_polygenic_part_predicts_from_a_saved_result(tmp_path):
    x, y = panel(3, n=300)
    micbio.select(x[:240], y[:240]).save(tmp_path / "fit.h5ad")
    k = kinship_of(x).to_numpy()
    weights = np.linalg.solve(k[:240, :240] + np.eye(240) * 0.4 / 0.6, y[:240] - y[:240].mean())
    blup = y[:240].mean().to_numpy() + k[240:, :240] @ weights
    ours = micbio.load(tmp_path / "fit.h5ad").predict(x[240:])
    assert ((y[240:] - ours) ** 2).mean().mean() < 1.05 * ((y[240:] - blup) ** 2).mean().mean()


@pytest.mark.parametrize("run", [micbio.select, micbio.scan])
def test_files_blocks_and_workers_change_nothing(run, tmp_path, monkeypatch):
    from distributed import Client

    x, y = panel(4, effect=0.5)
    y.iloc[:9, 0] = np.nan
    chrom, pos = x.columns.str.extract(r"chr(\d+)_(\d+)").T.to_numpy()
    places = {"chromosome": chrom, "bp_position": pos.astype(int)}
    to_bed(tmp_path / "x.bed", x.to_numpy(), {"sid": x.columns, "iid": x.index} | places)
    whole = run(x, y, kinship="markers")
    assert ("chr2_500000", "y1") in pair_set(whole)
    monkeypatch.setattr("micbio.core.fit.working_set.fits_in_memory", lambda *_: False)
    assert_same(whole, run(tmp_path / "x.bed", y, kinship="markers", block_size=70), rtol=1e-4)
    with Client(processes=False, n_workers=2, dashboard_address=None) as client:
        assert_same(whole, run(x, y, kinship="markers", block_size=70, client=client), rtol=1e-4)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda k: k + np.triu(np.full(k.shape, 0.2), 1), "symmetric"),
        (lambda k: k - 0.5 * np.eye(len(k)), "positive semi-definite"),
        (lambda k: k.iloc[5:, 5:], "s0"),
    ],
)
def test_a_bad_matrix_is_refused_by_its_fault(spoil, message):
    x, y = panel(5)
    with pytest.raises(InputError, match=message):
        micbio.scan(x, y, kinship=spoil(kinship_of(x)))


def test_the_model_for_many_samples_agrees_with_the_exact_one(monkeypatch):
    x, y = panel(6, n=600, effect=0.6)
    exact = micbio.scan(x, y, kinship="markers")
    monkeypatch.setattr(limits, "MAX_EXACT_SAMPLES", 100)
    many = micbio.scan(x, y, kinship="markers")
    both = exact.pairs.merge(many.pairs, on=["feature", "response"]).query("lod_x > 6")
    assert len(both) >= 0.9 * (exact.pairs["lod"] > 6).sum() > 0
    assert (both["beta_y"] / both["beta_x"]).median() == pytest.approx(1, abs=0.15)
    assert (both["lod_y"] / both["lod_x"]).median() == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(*(one.responses["heritability"] for one in (exact, many)), atol=0.03)
    assert exact.responses["heritability"].is_unique


def test_rare_alleles_and_rare_cases_keep_their_tails_among_many_samples(monkeypatch):
    monkeypatch.setattr(limits, "MAX_EXACT_SAMPLES", 100)
    false = 0
    for seed in range(5):
        x, y = panel(seed, n=800, h=6)
        rare = x.columns[100:200]
        x[rare] = np.random.default_rng(seed).binomial(2, 0.003, (800, 100))
        hits = micbio.scan(x, 1.0 * (y > y.quantile(0.97)), kinship="markers", alpha=0.1)
        false += hits.pairs["feature"].isin(rare).sum()
    assert false <= 2


@pytest.mark.parametrize("heritability", [0, 1])
def test_the_ends_of_heritability(heritability):
    hits = micbio.scan(*panel(7, n=400, heritability=heritability), kinship="markers")
    assert hits.responses["heritability"].mean() == pytest.approx(heritability, abs=0.15)
    assert hits.pairs["chrom"].isin(["2", "4", "6"]).sum() <= 1


def test_twins_one_chromosome_and_two_samples():
    x, y = panel(8, effect=0.8)
    twins = pd.concat([x, x.add_suffix("b", axis=0)])
    noisy = pd.concat(
        [y, y.add_suffix("b", axis=0) + np.random.default_rng(0).normal(size=y.shape)]
    )
    for features, responses in ((twins, noisy), (x.filter(like="chr2_"), y)):
        hits = micbio.scan(features, responses, kinship="markers")
        assert hits.features["feature"][0] == "chr2_500000"
    with pytest.raises(InputError, match="samples"):
        micbio.scan(x[:2], y[:2], kinship="markers")


@pytest.mark.parametrize("kinship", ["auto", "markers"])
def test_shuffles_of_a_cross_are_those_that_try_the_mixed_model(kinship, monkeypatch):
    cross = micbio.simulate.yeast_cross(n=120, m=320, random_state=0)
    options = {"kinship": kinship, "permutations": 30, "alpha": 0.9, "random_state": 0}
    quick = micbio.scan(cross.features, cross.responses, **options).permutations
    monkeypatch.setattr("micbio.analysis.shuffles._for_shuffles", lambda work: work)
    tried = micbio.scan(cross.features, cross.responses, **options).permutations
    pd.testing.assert_frame_equal(quick, tried)
    assert quick["n_pairs"].nunique() > 1


def test_shuffles_of_related_samples_find_nothing():
    hits = micbio.scan(*panel(9, effect=0.5), permutations=20, engine="builtin")
    assert "Used a mixed model" in hits.choices["kinship"]
    assert (hits.permutations["n_pairs"] > 0).sum() <= 4


def test_a_large_matrix_is_decomposed_in_place_to_the_same_end(monkeypatch):
    rows = np.random.default_rng(0).normal(size=(80, 50))
    monkeypatch.setattr(decomposition, "_LARGE", 0)
    found = decomposition.Kinship.of(rows.T @ rows)
    np.testing.assert_allclose(found.axes.T * found.values @ found.axes, rows.T @ rows, atol=1e-9)


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_a_noisy_response_borrows_the_background_of_its_heritable_sisters(gaps):
    rng = np.random.default_rng(0)
    x = panel(0, n=600)[0]
    background = stats.zscore(
        (x - x.groupby(np.arange(600) % 3).transform("mean")) @ rng.normal(size=600)
    )
    y = pd.DataFrame(np.c_[background] + rng.normal(size=(600, 4)) * [2, 0.7, 0.7, 0.7], x.index)
    y = y.add_prefix("y").mask(rng.random(y.shape) < gaps)[:400]
    joint, alone = (
        np.corrcoef(micbio.select(x[:400], some).predict(x[400:])["y0"], background[400:])[0, 1]
        for some in (y, y[["y0"]])
    )
    assert joint > alone + 0.1


def test_short_memory_refuses_the_exact_model_and_never_changes_it(monkeypatch):
    x, y = panel(7, n=1500, effect=0.3)
    monkeypatch.setenv("MICBIO_MEMORY_GB", "0.08")
    with pytest.raises(InputError, match="mixed model of 1,500 samples"):
        micbio.scan(x, y, method="bonferroni", kinship="markers")


@pytest.mark.parametrize("heritability", [0.0, 0.6])
def test_unrelated_samples_get_the_mixed_model_by_one_rule_at_any_size(heritability, monkeypatch):
    rng = np.random.default_rng(0)
    names = [f"chr{1 + j // 100}_{10_000 * (1 + j % 100)}" for j in range(600)]
    x = pd.DataFrame(rng.binomial(2, 0.4, (900, 600)), columns=names, dtype=float)
    background = stats.zscore(x.to_numpy() @ rng.choice([-1.0, 1.0], (600, 3)))
    y = heritability**0.5 * background + (1 - heritability) ** 0.5 * rng.normal(size=(900, 3))
    exact = micbio.scan(x, y)
    monkeypatch.setattr(limits, "MAX_EXACT_SAMPLES", 100)
    for one in (exact, micbio.scan(x, y)):
        assert ("for its power" in one.choices["kinship"]) == (heritability > 0)
