import numpy as np
import pandas as pd
import pytest

from micbio import metrics, simulate


@pytest.mark.parametrize(("scenario", "shared"), [("partial", [20, 15, 10, 5]), ("full", [20] * 4)])
def test_the_scenarios_are_the_thesis_s(scenario, shared):
    data = simulate.thesis(scenario, n=500, m=200, random_state=0)
    true = data.beta != 0
    assert (true.sum() == 4).all()
    assert true.sum(axis=1).iloc[:4].tolist() == shared
    assert np.var((data.responses - data.features @ data.beta).to_numpy()) == pytest.approx(
        0.1, rel=0.05
    )


def test_markers_are_linked_within_a_chromosome_only():
    data = simulate.yeast_cross(n=3000, m=300, random_state=0)
    neighbours = np.diag(data.features.corr(), 1)
    same = data.positions["chrom"].to_numpy()[1:] == data.positions["chrom"].to_numpy()[:-1]
    distance = np.diff(data.positions["pos"])[same].mean()
    assert neighbours[same].mean() == pytest.approx(np.exp(-2 * 3.5e-6 * distance), abs=0.01)
    assert np.abs(neighbours[~same]).max() < 0.08


def test_precision_and_recall_by_hand():
    truth = pd.DataFrame({"feature": ["a", "a", "c"], "response": ["y", "z", "z"]})
    found = pd.DataFrame({"feature": ["a", "b"], "response": ["y", "z"]})
    linked = pd.DataFrame({"a": [0, 0, 1, 1], "b": [1, 1, 0, 0], "c": [0, 1, 0, 1]})
    assert metrics.precision_recall(found, truth) == (1 / 2, 1 / 3)
    assert metrics.precision_recall(found, truth, by="feature") == (1 / 2, 1 / 2)
    assert metrics.precision_recall(found, truth, features=linked) == (1, 2 / 3)
    assert metrics.precision_recall(found[:0], truth) == (1, 0)
