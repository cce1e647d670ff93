import csv
import gzip

import numpy as np
import pandas as pd
import pytest

import micbio
from micbio import InputError
from micbio.runtime import limits
from tests.support import assert_same, data_file, rscript

CLEAN = pd.DataFrame(
    [[0.5, -1.25, 3], [1.5, np.nan, 4], [2.75, 1e-5, 5], [-3, 2.5, 6]],
    ["007", "NA", "Zoë 1", "b"],
    ["growth rate", "ARG5,6", "µ"],
    dtype=float,
)


def text(**options):
    return CLEAN.to_csv(**{"index_label": "id", "na_rep": "NA", "lineterminator": "\n", **options})


TSV = text(sep="\t")
SAVED = {
    "comma": text().encode(),
    "semicolons and decimal commas": text(sep=";", decimal=",").encode(),
    "tabs and decimal commas": text(sep="\t", decimal=",").encode(),
    "quoted decimal commas": text(decimal=",").encode(),
    "spaces": text(sep=" ").encode(),
    "aligned": text(sep=" ").replace(" 0.5", "    0.5").encode(),
    "all quoted": text(quoting=csv.QUOTE_ALL).encode(),
    "short header": text(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC).encode(),
    "blank corner": text(index_label="").encode(),
    **{
        encoding: TSV.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    "CRLF": TSV.replace("\n", "\r\n").encode(),
    "CR": TSV.replace("\n", "\r").encode(),
    "title": f"Growth in 2021, plate 3\n\n{TSV}".encode(),
    "padded title": f"Growth,,,\n,,,\n{text()}".encode(),
    "comments": f"# made by a robot\n## version 2\n{TSV}".encode(),
    "blank rows": TSV.replace("\nb", "\n\t\t\t\n\nb").encode() + b"\n\n",
    "blank columns": "".join(f"\t{line}\t\t\n" for line in TSV.splitlines()).encode(),
    "padding": TSV.replace("\t", " \t ").encode(),
    "no final newline": TSV.rstrip().encode(),
    "gzip": gzip.compress(TSV.encode()),
    **{
        f"missing as {mark!r}": text(na_rep=mark).encode() for mark in ("", "NaN", "#N/A", ".", "-")
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_tables_as_people_save_them(tmp_path, form):
    (tmp_path / "table.txt").write_bytes(SAVED[form])
    pd.testing.assert_frame_equal(
        micbio.io.read(tmp_path / "table.txt").to_df(),
        CLEAN,
        check_index_type=False,
        check_column_type=False,
    )


def test_xlsx_and_parquet(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="first", index_label="id", startrow=2, startcol=1)
        (2 * CLEAN).to_excel(book, sheet_name="second")
    CLEAN.to_parquet(tmp_path / "index.parquet")
    CLEAN.reset_index().to_parquet(tmp_path / "column.parquet")
    for name, factor in {
        "book.xlsx": 1,
        "book.xlsx::second": 2,
        "index.parquet": 1,
        "column.parquet": 1,
    }.items():
        adata = micbio.io.read(f"{tmp_path}/{name}")
        assert (list(adata.obs_names), list(adata.var_names)) == (list(CLEAN.index), list(CLEAN))
        np.testing.assert_array_equal(adata.X, factor * CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"id,a,b\n", "no rows"),
        (b"id,a,b\nx,1,2\ny,3,4\nz,5", "line 4.*truncated"),
        (b"id,a,b\nx,1,2\ny,3,4,5\nz,5,6\n", "line 3.*4 fields"),
        (b'id,a\nx,1\n"y,3\nz,5\n', "never closed"),
        (b"x,0,1,1\ny,1,0,1\nz,0,0,1\n", "no header"),
        (b"id\ta\nx\t1,234\ny\t12\n", "'1,234' is ambiguous"),
        (b"id;a;b\nx;1,5;2.5\ny;2,5;3\n", "decimal point"),
        (b"id,a\nx,1\ny,12 mm\n", "sample 'y', column 'a': '12 mm'"),
        (b"id,a,b\nw,A,A\nx,B,B\ny,A,Q\nz,B,B\nv,A,A\n", "sample 'y', column 'b': 'Q'"),
        (gzip.compress(TSV.encode(), mtime=0)[:-12], "truncated"),
        (bytes(range(256)), "not a text table"),
        (b"\x89HDF\r\n\x1a\nrest", "truncated or damaged"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    (tmp_path / "bad.txt").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.txt.*{message}"):
        micbio.io.read(tmp_path / "bad.txt")


def test_endless_expansion_is_refused(tmp_path):
    (tmp_path / "bomb.tsv.gz").write_bytes(
        gzip.compress(b"0\t" * 2**23) * (2 + limits.TRUSTED_BYTES // 2**24)
    )
    with pytest.raises(InputError, match="expands"):
        micbio.io.read(tmp_path / "bomb.tsv.gz")


@pytest.mark.parametrize("turned", [(0, 1), (1, 0), (1, 1)])
def test_orientation_follows_the_ids(tmp_path, cross, fit, turned):
    for name, table, turn in zip(
        "xy", (cross.features, cross.responses[::-1]), turned, strict=True
    ):
        (table.T if turn else table).to_csv(tmp_path / name)
    assert_same(micbio.select(tmp_path / "x", tmp_path / "y"), fit)
    np.testing.assert_allclose(fit.predict(tmp_path / "x"), fit.predict(cross.features))


def test_an_ambiguous_orientation_names_the_flag(tmp_path, cross):
    cross.responses.T.to_csv(tmp_path / "y")
    with pytest.raises(InputError, match="--samples-in"):
        micbio.select(tmp_path / "y", tmp_path / "y")
    assert micbio.select(tmp_path / "y", tmp_path / "y", samples_in="columns").n_samples == 80


def test_ids_after_row_numbers_or_a_family_column(tmp_path, cross, fit):
    y = cross.responses[::-1]
    y.reset_index().to_csv(tmp_path / "numbered.csv")
    y.reset_index(names="IID").assign(**{"#FID": 0})[["#FID", "IID", *y]].to_csv(
        tmp_path / "plink.pheno", sep="\t", index=False
    )
    for name in ("numbered.csv", "plink.pheno"):
        assert_same(micbio.select(cross.features, tmp_path / name), fit)


@pytest.mark.parametrize(
    "letters", [("A", "H", "B"), ("AA", "AB", "BB"), ("C/C", "T/C", "T/T"), ("0|0", "1|0", "1|1")]
)
def test_genotype_letters(tmp_path, cross, letters):
    dosages = (cross.features + cross.features.to_numpy()[::-1]).astype(int)
    dosages.iloc[:, 0] = dosages.iloc[:, 0].clip(1)  # a marker that lacks one genotype
    dosages.map(letters.__getitem__).to_csv(tmp_path / "x.csv")
    np.testing.assert_array_equal(micbio.io.read(tmp_path / "x.csv").X, dosages)
    fit = micbio.select(tmp_path / "x.csv", cross.responses)
    assert f"{letters[0]}=0, {letters[1]}=1, {letters[2]}=2" in fit.summary()
    one = dosages[:1]
    np.testing.assert_allclose(fit.predict(one.map(letters.__getitem__)), fit.predict(one))


def test_the_real_cross_in_every_form(growth):
    """Its few missing calls are filled by the map where there is one, and else by linkage."""
    expected = micbio.select(*growth)
    for name in ("growth_cross.csv", "wasa.rda"):
        assert_same(micbio.select(data_file(name), data_file(name)), expected, ("se", "bits"), 1e-2)
    assert_same(micbio.select(data_file("wasa.rda")), expected, rtol=1e-2)


def test_files_that_r_writes(tmp_path, cross, fit):
    cross.features.to_csv(tmp_path / "x.csv")
    cross.responses.to_csv(tmp_path / "y.csv")
    rscript(
        """
        x <- as.matrix(read.csv("x.csv", row.names = 1)); y <- read.csv("y.csv", row.names = 1)
        write.table(x, "x.txt"); saveRDS(t(x), "x.rds")
        save(x, y, file = "both.rda", compress = "xz")
        saveRDS(read.csv("y.csv"), "y.rds"); saveRDS(Matrix::Matrix(x, sparse = TRUE), "sparse.rds")
        se <- SummarizedExperiment::SummarizedExperiment(list(calls = t(x)), colData = y)
        saveRDS(se, "se.rds")
        data(listeria, package = "qtl"); qtl::write.cross(listeria, "csv", "f2")
        saveRDS(listeria, "f2.rds")
        """,
        tmp_path,
    )
    for x, y in (
        ("x.txt", "y.rds"),
        ("x.rds", "y.csv"),
        ("both.rda::x", "both.rda::y"),
        ("sparse.rds", "y.csv"),
    ):
        assert_same(micbio.select(f"{tmp_path}/{x}", f"{tmp_path}/{y}"), fit)
    assert_same(micbio.select(tmp_path / "se.rds", list(cross.responses)), fit)
    assert_same(
        micbio.select(tmp_path / "f2.csv"), micbio.select(tmp_path / "f2.rds"), ("se", "bits")
    )
    with pytest.raises(InputError, match=r"both\.rda::NAME"):
        micbio.io.read(tmp_path / "both.rda")


@pytest.mark.parametrize(
    "change", [lambda line: line + ",", lambda line: line + "\n,,", lambda line: line + "\n  "]
)
def test_a_cross_with_blank_rows_or_columns(tmp_path, change):
    original = data_file("growth_cross.csv")
    (tmp_path / "cross.csv").write_text("\n".join(map(change, original.read_text().splitlines())))
    assert_same(micbio.select(tmp_path / "cross.csv"), micbio.select(original))


def test_a_first_row_without_an_id_does_not_make_a_cross(tmp_path):
    (tmp_path / "y.csv").write_text("id,a,b\n,0.25,1.75\ns2,0.5,2\ns3,1,3\n")
    assert micbio.io.read(tmp_path / "y.csv").X.tolist() == [[0.25, 1.75], [0.5, 2], [1, 3]]
