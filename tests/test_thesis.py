import pytest

from micbio import thesis
from tests.support import data_file


def test_partial_mic_predicts_as_well_as_published():
    table = thesis.prediction(20, ["partial"]).query("measure == 'test error'")
    assert table["published"].tolist() == [0.10, 0.08, 0.17]
    assert table["micbio"].tolist() == pytest.approx(table["published"].tolist(), abs=0.03)


@pytest.mark.parametrize("name", ["testing", "yeast"])
def test_every_published_figure_gets_ours_beside_it(name):
    data_file("yeast.rda")
    table = thesis.SIMULATIONS[name](1)
    assert table["published"].count() > 20
    assert table.loc[table["published"].notna(), "micbio"].notna().all()
    assert "calibrated" in thesis.side_by_side(table).to_string()
