"""The shortcuts for large pools, against plain matrix products and the search without them."""

import numpy as np
import pandas as pd
import pytest

import micbio
from micbio.core import threads
from micbio.core.design.blocks import prepare_block
from micbio.core.design.chain import Chain, Chained
from micbio.core.design.rounded import Rounded, products_among
from micbio.core.design.rows import Dense, Stack
from micbio.core.fit import proxies
from micbio.core.infer.predict.products import _ridge
from micbio.core.model.norms import chained_norms
from micbio.core.model.responses import covariate_basis, prepare_responses


def linked(rng, n, m, switch=0.01):
    """Five chromosomes, with either allele counted."""
    flips = rng.random((m, n)) < np.where(np.arange(m) % (m // 5), switch, 0.5)[:, None]
    return (flips.cumsum(axis=0) + rng.integers(2, size=(m, 1))) % 2.0


@pytest.mark.parametrize("switch", [0.01, 0.5])
@pytest.mark.parametrize("count", [1, 3, 9, 30])
def test_every_way_to_multiply_equals_the_matrix_product(switch, count):
    rng = np.random.default_rng(count)
    n, m = 300, 2500
    basis = covariate_basis(rng.normal(size=(n, 2)))[0]
    block = prepare_block(linked(rng, n, m, switch), np.arange(m), np.zeros(m, int), basis)[0]
    vectors, some = rng.normal(size=(count, n)), np.r_[0, 490:1200:3, 2000:2007]
    expected = vectors @ block.rows.T
    weights = expected * (rng.random(expected.shape) < 0.01)
    for rows in (Dense(block.rows, block, basis), Chained(Chain.of(block, basis, 1.0), basis)):
        with threads.team(2):
            np.testing.assert_allclose(rows.products(vectors), expected, atol=1e-10)
            for part in (some, some[1:], some[-7:]):
                np.testing.assert_allclose(
                    rows.take(part).products(vectors), expected[:, part], atol=1e-10
                )
        np.testing.assert_allclose(rows.combine(weights), weights @ block.rows, atol=1e-10)
        np.testing.assert_allclose(rows[some[::-1]], block.rows[some[::-1]], atol=1e-10)


@pytest.mark.parametrize("covariates", [0, 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_chain_s_norms_are_those_of_a_regression_on_the_samples_seen(
    seed, covariates, monkeypatch
):
    monkeypatch.setattr("micbio.core.model.norms._CHUNK_VALUES", 1200 * seed)
    rng = np.random.default_rng(seed)
    n, m = 200, 600
    x = linked(rng, n, m)
    x[::3] = linked(rng, n, m // 3) * 2.5 + 1  # two parents' markers in turn, in other units
    x[rng.random(x.shape) < 0.01] = np.nan
    y = np.where(rng.random((5, n)) < np.c_[[0, 0.02, 0.3, 0.9, 0]], np.nan, 1.0)
    y[4, x[301] != 1] = np.nan  # this marker is then constant
    basis = covariate_basis(rng.normal(size=(n, covariates)))[0]
    block, given = (
        prepare_block(x, np.arange(m), np.arange(m), basis)[0],
        prepare_responses(y, basis),
    )
    rows = Chained(Chain.of(block, basis, 1.0), basis)
    fits = [np.linalg.lstsq(basis.T[seen], block.rows.T[seen]) for seen in given.observed]
    expected = np.transpose([one[1] for one in fits])
    for some in (np.arange(m), np.arange(250, 400, 3)):
        norms = chained_norms(rows.take(some), given.patterns)[:, given.pattern]
        np.testing.assert_allclose(norms, expected[some], atol=1e-12)


@pytest.mark.parametrize("n, m", [(1100, 601), (140_000, 11)], ids=["many rows", "past 32 bits"])
def test_rounded_rows_multiply_as_their_values_do(n, m):
    rng = np.random.default_rng(0)
    basis = covariate_basis(rng.normal(size=(n, 2)))[0]
    calls = rng.permuted(np.tile(np.arange(n) % 2.0, (m, 1)), axis=1)
    block = prepare_block(calls, np.arange(m), np.zeros(m, int), basis)[0]
    rows, some = Rounded.of(block, basis)[1], np.array([0, 2, 3, m - 1])
    values, weights = rows.whole(), rng.normal(size=(9, m)) * (np.arange(m) != 4)
    mixed = Stack([rows.take(np.arange(m - 2)), Dense(values[m - 2 :])], n)
    with threads.team(2):
        for count in (1, 9):
            products = rows.products(values[:count])
            np.testing.assert_allclose(products, values[:count] @ values.T, atol=1e-12)
        np.testing.assert_allclose(rows.combine(weights), weights @ values, atol=1e-12)
        for right in (rows, mixed):
            products = products_among(right.take(some), right)
            np.testing.assert_allclose(products, values[some] @ values.T, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_looking_only_near_strong_loci_changes_nothing(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    x = linked(rng, 400, 3000).T
    effects = rng.normal(0, 0.7, (6, 10)) * (rng.random((6, 10)) < 0.6)
    y = x[:, rng.choice(3000, 6)] @ effects + rng.normal(size=(400, 10))
    y[rng.random(y.shape) < 0.05] = np.nan
    quick = micbio.select(x, y, kinship="none", hidden_factors=0)
    monkeypatch.setattr(proxies, "_could_matter", lambda *given: given[-3].fill(True))
    plain = micbio.select(x, y, kinship="none", hidden_factors=0, n_jobs=1)
    assert len(plain.features) >= 4
    pd.testing.assert_frame_equal(quick.pairs, plain.pairs)
    pd.testing.assert_frame_equal(quick.credible_sets, plain.credible_sets, atol=1e-4)
    pd.testing.assert_frame_equal(quick.predict(x), plain.predict(x), atol=1e-4)


@pytest.mark.parametrize("n", [60, 1000])
def test_the_ridge_on_products_of_linked_loci_is_the_direct_solution(n):
    rng = np.random.default_rng(0)
    loci, (a, b) = linked(rng, n, 15, 0.1) - 0.5, np.triu_indices(15, 1)
    rows = loci[a] * loci[b] - (loci[a] * loci[b]).mean(axis=1, keepdims=True)
    squares, target = (rows**2).sum(axis=1), rows[5] * 8 + rng.normal(size=n)
    penalty = squares / np.where(np.isin(np.arange(a.size), [5, 40]), 1000, 0.5)
    direct = np.linalg.solve(rows @ rows.T + np.diag(penalty), rows @ target)
    fitted = _ridge(rows, squares, penalty, target) @ rows
    np.testing.assert_allclose(fitted, direct @ rows, atol=1e-4)


def test_spans_cover_the_range_once_and_pass_errors_on():
    seen = np.zeros(1000, int)

    def work(start, stop):
        seen[start:stop] += 1
        if start:
            raise KeyError(start)

    with threads.team(2), pytest.raises(KeyError):
        threads.in_spans(work, seen.size, 2**20)
    assert (seen == 1).all()
