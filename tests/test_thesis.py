import pytest

from micbio import thesis
from tests.support import data_file


def test_the_true_model_and_full_mic_predict_as_published():
    table = thesis.prediction(5, ["true model", "full"])
    table = table.query("measure == 'test error' and scenario == 'full'")
    assert len(table) == 2
    assert table["micbio"].tolist() == pytest.approx(table["published"].tolist(), abs=0.02)


@pytest.mark.parametrize("name", ["testing", "yeast"])
def test_every_published_figure_gets_ours_beside_it(name):
    data_file("yeast.rda")
    table = thesis.SIMULATIONS[name](1)
    assert table["published"].count() > 20
    assert table.loc[table["published"].notna(), "micbio"].notna().all()
    assert "calibrated" in thesis.side_by_side(table).to_string()
