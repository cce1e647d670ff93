"""Phenotype files as people keep them."""

import numpy as np
import pandas as pd
import pytest

import micbio
from micbio import InputError, InputWarning
from tests.support import assert_same


@pytest.fixture
def book(cross):
    return (cross.responses * 1000).round().rename_axis("strain").reset_index()


@pytest.fixture
def clean(cross, book):
    return micbio.select(cross.features, book.set_index("strain"))


def with_line(text, at, line):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:at], line, *lines[at:]])


KEPT_AS = {
    "IDs last": lambda book: book.iloc[:, ::-1].to_csv(index=False),
    "row numbers first": lambda book: book[::-1].reset_index(drop=True).to_csv(),
    "plots first": lambda book: book.set_axis(book.index + 101).to_csv(index_label="plot"),
    "a no-break space": lambda book: book.assign(strain=book["strain"] + "\xa0").to_csv(
        index=False
    ),
    "notes above": lambda book: "Trial 4,\nSown in May, by row\n\n" + book.to_csv(index=False),
    "units below": lambda book: with_line(book.to_csv(index=False), 1, ",mg" * 8 + "\n"),
    "an empty first column": lambda book: "".join(
        f",{line}\n" for line in book.to_csv(index=False).splitlines()
    ),
    "thousands": lambda book: book.to_csv(index=False, sep="\t", float_format="{:,.1f}".format),
}


@pytest.mark.parametrize("way", KEPT_AS)
def test_a_spreadsheet_gives_the_clean_result(way, cross, book, clean, tmp_path):
    (tmp_path / "book.csv").write_text(KEPT_AS[way](book), "utf-8")
    assert_same(micbio.select(cross.features, tmp_path / "book.csv"), clean)


def test_a_trait_with_gaps_may_stand_before_the_ids(cross, book, tmp_path):
    book.iloc[[0, 5, 6], 1] = np.nan
    book[[*book.columns[1:], "strain"]].to_csv(tmp_path / "book.csv", index=False)
    expected = micbio.select(cross.features, book.set_index("strain"))
    assert_same(micbio.select(cross.features, tmp_path / "book.csv"), expected)


def test_data_on_a_later_sheet_and_a_formula_s_error(cross, book, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as sheets:
        pd.DataFrame({"About": ["A simulated trial"]}).to_excel(sheets, sheet_name="a", index=False)
        marked = book.astype(object)
        marked.iloc[3, 2], book.iloc[3, 2] = "#DIV/0!", np.nan
        marked.to_excel(sheets, sheet_name="b", index=False)
    expected = micbio.select(cross.features, book.set_index("strain"))
    assert_same(micbio.select(cross.features, tmp_path / "book.xlsx"), expected)


def test_ids_in_a_frame_s_column_and_as_r_mangles_them(cross, book, clean):
    assert_same(micbio.select(cross.features, book), clean)
    x = cross.features.add_prefix("1-", axis=0)
    assert_same(micbio.select(x, book.assign(strain="X1." + book["strain"])), clean)


def test_traits_and_covariates_are_named_among_the_columns(cross, book):
    book["block"], book["remark"] = np.tile(["north", "south"], 40), "fine"
    traits, indexed = list(book.columns[1:4]), book.set_index("strain")
    fit = micbio.select(cross.features, book, ["block"], traits=traits, id_column="strain")
    assert_same(fit, micbio.select(cross.features, indexed[traits], indexed[["block"]]))


def test_replicates_are_refused_or_averaged(cross, book, clean):
    indexed = book.set_index("strain")
    twice = pd.concat([indexed - 50, indexed + 50])
    with pytest.raises(InputError, match="replicates"):
        micbio.select(cross.features, twice)
    assert_same(micbio.select(cross.features, twice, replicates="mean"), clean)


@pytest.mark.parametrize("code", [-9, -99, -999])
def test_a_lone_sentinel_is_warned_of_and_can_be_named(cross, code):
    y = cross.responses.round(3) + 20
    gaps = np.random.default_rng(0).random(y.shape) < 0.04
    with pytest.warns(InputWarning, match="missing_codes"):
        micbio.select(cross.features, y.mask(gaps, code))
    named = micbio.select(cross.features, y.mask(gaps, code), missing_codes={"responses": [code]})
    assert_same(named, micbio.select(cross.features, y.mask(gaps)))


def test_swapped_inputs_get_a_hint(cross):
    with pytest.warns(InputWarning, match="swap"):
        micbio.select(cross.responses, cross.features)


def test_a_title_above_genotypes_does_not_make_them_a_rotated_cross(cross, clean, book, tmp_path):
    title = "Genotypes" + "," * cross.features.shape[1] + "\n"
    (tmp_path / "markers.csv").write_text(title + cross.features.astype(int).to_csv())
    assert_same(micbio.select(tmp_path / "markers.csv", book.set_index("strain")), clean)


@pytest.mark.parametrize("mark", [",", ".", "\xa0"])
def test_positions_may_have_thousands_separators(mark, cross, tmp_path):
    pos = np.arange(cross.features.shape[1]) * 34_567 + 1000
    text = [f"{one:,}".replace(",", mark) for one in pos]
    places = pd.DataFrame({"chrom": 1, "pos": text}, cross.features.columns.rename("marker"))
    places.to_csv(tmp_path / "map.csv")
    found = micbio.select(cross.features, cross.responses, positions=tmp_path / "map.csv").features
    assert len(found)
    np.testing.assert_array_equal(found["pos"], pos[found["column"]])


def test_blank_ids_are_called_that(cross, book, tmp_path):
    book.loc[[3, 8], "strain"] = ""
    book.to_csv(tmp_path / "book.csv", index=False)
    with pytest.raises(InputError, match="no ID, the first at positions 4 and 9"):
        micbio.select(cross.features, tmp_path / "book.csv")


@pytest.mark.parametrize("dtype", [int, float, "Int64", str, object, "string"])
def test_numbered_families_are_classes_however_they_are_stored(cross, dtype):
    family = pd.Series(np.arange(80) % 12, cross.features.index, name="family").astype(dtype)
    with pytest.warns(micbio.InputWarning, match="12 classes"):
        hits = micbio.scan(cross.features, cross.responses, family)
    assert_same(hits, micbio.scan(cross.features, cross.responses, family.astype("category")))
