"""One cause or two, and each pair's own interval."""

import itertools

import numpy as np
import pytest

import micbio
from benchmarks import together
from micbio.core.infer import causes
from tests.support import ROOT


def test_the_posterior_equals_a_sum_over_all_places_and_sides():
    rng = np.random.default_rng(0)
    nats, prior = rng.normal(0, 2, (4, 5)), rng.random(5)
    likelihood, weight = np.exp(nats), prior / prior.sum()
    one, two, together_, places = weight @ likelihood.prod(axis=0), 0, 0, np.zeros((4, 5))
    for j, k in itertools.permutations(range(5), 2):
        for sides in list(itertools.product([0, 1], repeat=4))[1:-1]:
            at = np.take([j, k], sides)
            joint = weight[j] * weight[k] * likelihood[range(4), at].prod() / 14
            two, together_ = two + joint, together_ + joint * (sides[0] == sides[2])
            places[range(4), at] += joint
    found = causes.weigh_causes(nats, prior)
    assert found.log_bf == pytest.approx(np.log(two / one))
    np.testing.assert_allclose(found.two, places / two)
    assert causes.same_cause(nats, prior, 0, 2) == pytest.approx((one + together_) / (one + two))


@pytest.mark.parametrize("apart", [0, 12])
def test_neighbouring_causes_are_told_apart(apart):
    holds, same = [], {True: [], False: []}
    for planted in (together.neighbours(seed, apart) for seed in range(4)):
        hits = together.scan(planted)
        pairs = together.with_causes(planted, hits.pairs).dropna(subset="cause")
        holds += list(pairs["holds"])
        for _, locus in pairs.groupby("chrom"):
            for a, b in itertools.pairwise(locus.itertuples()):
                rows = hits.same_cause(a.response, b.response).set_index(["feature", "other"])
                same[a.cause == b.cause].append(rows["probability"].get((a.feature, b.feature), 0))
    assert np.mean(holds) > 0.88
    assert np.mean(np.array(same[True]) > 0.5) > 0.8
    assert np.sum(np.array(same[False]) > 0.9) <= 0.1 * len(same[False])


def test_the_summary_and_the_report_say_when_a_locus_is_likely_two():
    for seed in range(10):
        hits = together.scan(together.neighbours(seed, 6))
        if len(two := hits.features.query("two_causes > 0.8")):
            break
    assert two["feature"].iloc[0] in str(hits.summary()).split("Likely two")[1]
    assert "likely two linked causes. Each pair" in micbio.report.render(hits)


def test_without_a_map_the_features_are_the_places():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 30))
    x[:, 1] = 0.9 * x[:, 0] + 0.44 * x[:, 1]
    y = 0.7 * x[:, [0, 0, 1, 5]] + rng.normal(size=(500, 4))
    fit = micbio.select(x, np.column_stack([y, x[:, 9] + rng.normal(size=500)]))
    assert fit.same_cause("0", "1")["probability"].item() > 0.9
    assert fit.same_cause("0", "2")["probability"].item() < 0.1
    assert list(fit.same_cause("0", "4")) == ["feature", "other", "probability"]
    assert fit.same_cause("0", "4").empty


def test_what_cannot_be_compared_is_named(cross, fit):
    a = cross.responses.columns[0]
    with pytest.raises(micbio.InputError, match="no response named 'other'"):
        fit.same_cause(a, "other")
    with pytest.raises(micbio.InputError, match="both are"):
        fit.same_cause(a, a)
    old = micbio.load(ROOT / "tests/data/format_3.h5ad")
    for result in (micbio.scan(cross.features, cross.responses, method="bh"), old):
        with pytest.raises(micbio.InputError, match="needs a selection or a calibrated scan"):
            result.same_cause(*result.responses["response"][:2])
