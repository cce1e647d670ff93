"""Crosses of many parents. `data/qtl2.npz` holds R/qtl2's probabilities for `small_cross`."""

import json

import numpy as np
import pandas as pd
import pytest

import micbio
from benchmarks import crosses, designs, founders
from micbio import InputError
from micbio.core.design.founders import hmm
from micbio.core.design.founders.designs import DESIGNS, Bred
from micbio.results.founders import colours_of
from tests.support import ROOT, assert_same


@pytest.fixture(scope="module")
def eight_way(tmp_path_factory):
    control, planted = founders.eight_way(tmp_path_factory.mktemp("cross"), 0, markers=50)
    return control, planted, micbio.scan(control, alpha=0.1)


# R/qtl2's chain for ail3 is not that of two independent gametes; see the page on methods.
@pytest.mark.parametrize("kind", sorted(set(designs.KINDS) - {"ail3"}))
def test_probabilities_equal_calc_genoprob(kind, tmp_path):
    ours = designs.allele_probabilities(designs.small_cross(tmp_path, kind))
    np.testing.assert_allclose(ours, np.load(ROOT / "tests/data/qtl2.npz")[kind], atol=1e-6)


def test_three_way_lines_follow_the_linkage_of_simulated_matings():
    """The design whose reference is not R/qtl2."""
    rng, r, n = np.random.default_rng(0), 0.1, 300_000
    first = rng.integers(3, size=n)
    mice = np.stack([first, (first + rng.integers(1, 3, n)) % 3], 1)[:, :, None].repeat(2, 2)
    for _ in range(3):
        parent, left = rng.integers(n, size=(n, 2)), rng.integers(2, size=(n, 2))
        right = left ^ (rng.random((n, 2)) < r)
        mice = np.stack([mice[parent, left, 0], mice[parent, right, 1]], 2)
    # The first marker shows the homozygotes of founder 0, and the second is not typed.
    founders = np.array([[hmm.B, hmm.A, hmm.A]] * 2, np.int8)
    chains = DESIGNS["ail3"].chains(Bred(np.array([r]), False, False, np.array([4]), founders))
    ours = hmm.probabilities(np.array([[hmm.B, 0]], np.int8), founders, chains, np.arange(2))
    seen = mice[(mice[:, :, 0] == 0).all(axis=1), :, 1]
    np.testing.assert_allclose(ours[1, :, 0], np.bincount(seen.ravel()) / seen.size, atol=0.01)


def test_false_pairs_among_founders_are_few(eight_way, tmp_path):
    scores = [crosses.score_by_chromosome(eight_way[1], eight_way[2].pairs)]
    for seed in (1, 2):
        control, planted = founders.eight_way(tmp_path, seed, markers=50)
        scores.append(crosses.score_by_chromosome(planted, micbio.scan(control, alpha=0.1).pairs))
    fdr, recall = np.mean(scores, axis=0)
    assert (fdr < 0.2, recall > 0.5) == (True, True)


def test_each_locus_is_one_term_with_an_effect_for_each_founder(eight_way):
    hits = eight_way[2]
    effects = hits.founder_effects.groupby(["feature", "response"])["effect"]
    assert (effects.size() == 8).all()
    assert len(effects) == len(hits.pairs)
    np.testing.assert_allclose(effects.sum(), 0, atol=1e-4)
    assert len(micbio.pl.founder_scan(hits).get_legend().get_texts()) == 8
    assert "Founder effects" in micbio.report.render(hits)


def test_saved_probabilities_give_the_same_result(eight_way, tmp_path):
    control, _, hits = eight_way
    adata = micbio.founder_probabilities(control)
    np.testing.assert_allclose(adata.X.reshape(adata.n_obs, -1, 8).sum(axis=2), 1, atol=1e-5)
    adata.write_h5ad(tmp_path / "shares.h5ad")
    assert_same(micbio.scan(tmp_path / "shares.h5ad", alpha=0.1), hits, ("bits",), 1e-4)


def test_founders_predict_new_lines(eight_way):
    adata = micbio.founder_probabilities(eight_way[0])
    fit = micbio.select(adata[:300], "phenotypes")
    assert micbio.metrics.r2(adata[300:].obsm["phenotypes"], fit.predict(adata[300:])).mean() > 0.03


def test_the_mouse_founders_have_their_usual_colours():
    names = [
        "A/J",
        "C57BL/6J",
        "129S1/SvImJ",
        "NOD/ShiLtJ",
        "NZO/HlLtJ",
        "CAST/EiJ",
        "PWK/PhJ",
        "WSB/EiJ",
    ]
    assert colours_of(names[::-1])[::-1] == colours_of(list("ABCDEFGH"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"crosstype": "nineway"}, "nineway"),
        ({"crosstype": "riself4"}, "riself4"),
        ({"founder_geno": None}, "founder_geno"),
    ],
)
def test_no_design_is_analysed_as_another(change, message, tmp_path):
    control = designs.small_cross(tmp_path, "riself8")
    settings = json.loads(control.read_text()) | change
    control.write_text(json.dumps({key: one for key, one in settings.items() if one}))
    with pytest.raises(InputError, match=message):
        micbio.io.read(control)


def test_a_map_in_base_pairs_is_refused(tmp_path):
    control = designs.small_cross(tmp_path, "riself8")
    places = pd.read_csv(tmp_path / "gmap.csv")
    places.assign(pos=places["pos"] * 1e6).to_csv(tmp_path / "gmap.csv", index=False)
    with pytest.raises(InputError, match="gmap"):
        micbio.io.read(control)
