import itertools

import numpy as np
import pytest
from scipy import stats

import micbio
from micbio.core.model.likelihood import gains, p_values
from micbio.core.thesis import codes
from micbio.core.thesis.subsets import best_subset, members


def test_costs_match_the_thesis_table():
    sizes = [1, 5, 20]
    assert codes.entry_bits(codes.Partial(), 2000, 20)[sizes].round(1).tolist() == [
        18.4,
        39.8,
        59.7,
    ]
    assert round(codes.entry_bits(codes.Full(), 2000, 20)[20], 1) == 51.0
    assert (codes.Ric().pair_bits(2000, np.array([100])) * sizes).round(1).tolist() == [
        13.0,
        64.8,
        259.3,
    ]


def test_universal_code_matches_the_thesis_table():
    assert round(codes.universal_constant(20), 3) == 1.098
    assert round(codes.universal_constant(1000), 3) == 1.199
    costs = codes.log_star([1, 2, 3, 4, 5, 10, 100]) + codes.universal_constant(1000)
    assert costs.round(1).tolist() == [1.2, 2.2, 3.4, 4.2, 5.0, 7.0, 12.6]


def test_implied_alpha_matches_the_thesis_table():
    assert [round(micbio.implied_alpha(bits), 2) for bits in (1, 2, 2.77, 3, 4)] == [
        0.24,
        0.1,
        0.05,
        0.04,
        0.02,
    ]
    assert micbio.implied_bits(micbio.implied_alpha(5, df=3), df=3) == pytest.approx(5)


@pytest.mark.parametrize("seed", range(40))
def test_best_subset_equals_brute_force(seed):
    rng, scratch = np.random.default_rng(seed), np.empty(7)
    row, cost = rng.exponential(rng.uniform(3, 9), 7).round(seed % 3), codes.Partial().row_bits(7)
    subsets = (list(s) for k in range(8) for s in itertools.combinations(range(7), k))
    best = max(row[subset].sum() - cost[len(subset)] for subset in subsets)
    bits, size = best_subset(row, cost, scratch)
    assert max(bits, 0) == pytest.approx(best)
    if best > 0:
        assert row[members(row, size, scratch)].sum() - cost[size] == pytest.approx(best)


@pytest.mark.parametrize("seed", range(20))
def test_best_subset_of_a_long_row_is_the_best_prefix(seed):
    rng, h = np.random.default_rng(seed), 3000
    effects = rng.normal(0, rng.choice([3, 30]), h) * (rng.random(h) < rng.uniform(0.03, 1))
    row = ((rng.normal(size=h) + effects) ** 2).round(seed % 4)
    cost, scratch = codes.Partial().row_bits(h), np.empty(h)
    prefixes = np.cumsum(np.sort(row)[::-1]) - cost[1:]
    bits, size = best_subset(row, cost, scratch)
    assert (bits, size) == (pytest.approx(prefixes.max()), prefixes.argmax() + 1)
    assert row[members(row, size, scratch)].sum() - cost[size] == pytest.approx(bits)


def test_series_for_the_gain_equals_the_logarithm():
    r2, out = np.append(np.geomspace(1e-14, 0.999, 500), 0), np.empty(501)
    gains(np.sqrt(r2), np.ones(501), 1.0, 100, 90, True, out)
    np.testing.assert_allclose(out, -45 * np.log1p(-r2) / np.log(2), rtol=1e-12)


@pytest.mark.parametrize("dof", [1, 2, 7, 110, 5000, 400_000])
def test_many_p_values_at_once_equal_students(dof):
    t = np.append(np.geomspace(1e-3, 300, 20_000), 0)
    found = p_values(t**2 / (t**2 + dof), np.full(t.size, dof))
    np.testing.assert_allclose(found, 2 * stats.t.sf(t, dof), rtol=1e-7, atol=1e-300)
