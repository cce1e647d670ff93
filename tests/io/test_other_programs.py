"""Files as other programs write them, each against the same data as a plain table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import micbio
from micbio import InputError, InputWarning
from micbio.io.dispatch import read_positions
from micbio.io.formats.kinship import matrix_file, read_bare_matrix
from tests.support import assert_same, run_tool

IDS = pd.Index([f"s{at}" for at in range(120)], name="id")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.binomial(2, 0.45, (120, 30)), IDS).add_prefix("m")
Y = (pd.DataFrame({"a": X["m4"], "b": -X["m21"]}) * 1.5 + RNG.normal(size=(120, 2))).round(4)
PLACES = pd.DataFrame({"chrom": "1", "pos": 1000 * np.arange(1, 31)}, X.columns)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def rows(frame, mark="\t"):
    return [mark.join(map(str, row)) for row in frame.reset_index().itertuples(index=False)]


def values(path):
    return micbio.io.read(path).X


def vcf(calls, chrom=None, field="GT"):
    """`calls` is samples by markers, as text."""
    header = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *IDS]
    records = (
        "\t".join(
            [
                (chrom or ["1"] * 30)[at],
                str(at + 1),
                name,
                "A",
                "G",
                ".",
                ".",
                ".",
                field,
                *calls[name],
            ]
        )
        for at, name in enumerate(calls)
    )
    declared = [
        f'##FORMAT=<ID={key},Number=1,Type={kind},Description="">'
        for key, kind in (("GT", "String"), ("DP", "Integer"))
    ]
    return write("x.vcf", "##fileformat=VCFv4.2", *declared, "\t".join(header), *records)


def spelled(*words):
    return X.map(words.__getitem__)


@pytest.mark.parametrize("words", [("hh", "hk", "kk"), ("a", "h", "b"), (0, 1, 2)])
def test_letter_codes(words):
    spelled(*words).mask(
        X.index.isin(["s3"])[:, None] & (X > 0), "5" if words[0] == 0 else "-"
    ).to_csv("x.csv")
    np.testing.assert_array_equal(values("x.csv"), X.mask(X.index.isin(["s3"])[:, None] & (X > 0)))


def test_tetraploid_letters():
    spelled("AAAA", "AAAG", "GGGG").to_csv("x.csv")
    adata = micbio.io.read("x.csv")
    np.testing.assert_array_equal(adata.X, X.replace(2, 4))
    assert adata.var.iloc[0][["allele", "ploidy"]].tolist() == ["G", 4]


def test_dart_s_heterozygote_is_two():
    write(
        "x.csv",
        ",".join(["AlleleID", "FreqHets", "RepAvg", *IDS]),
        *rows(pd.DataFrame({"h": 0.5, "r": 1}, X.columns).join(spelled(0, 2, 1).T), ","),
    )
    np.testing.assert_array_equal(values("x.csv"), X)


@pytest.mark.parametrize(
    ("alleles", "expected"), [("C/-", X), ("C/T", X.replace({1: np.nan, 2: np.nan}))]
)
def test_a_dash_in_hapmap_is_an_allele_only_where_listed(alleles, expected):
    names = [
        "rs#",
        "alleles",
        "chrom",
        "pos",
        "strand",
        "assembly#",
        "center",
        "protLSID",
        "assayLSID",
        "panelLSID",
        "QCcode",
    ]
    described = PLACES.assign(**dict.fromkeys("abcdefg", "NA"))
    described.insert(0, "alleles", alleles)
    calls = spelled("CC", "C-" if alleles == "C/-" else "NN", "--")
    write("x.hmp.txt", "\t".join([*names, *IDS]), *rows(described.join(calls.T)))
    np.testing.assert_array_equal(values("x.hmp.txt"), expected)


@pytest.mark.parametrize("alleles", ["AG", "ag", "12"])
def test_bimbam_with_gemma_s_bare_tables(alleles):
    write("x.txt", *rows(pd.DataFrame(dict(enumerate(alleles)), X.columns).join(X.T), ", "))
    status = (Y["a"] > Y["a"].median()).astype(int)
    pd.concat([status, Y["b"]], axis=1).to_csv("y.txt", sep="\t", header=False, index=False)
    pd.DataFrame({"one": 1, "sex": np.arange(120) % 2}).to_csv(
        "z.txt", sep=" ", header=False, index=False
    )
    hits = micbio.scan("x.txt", "y.txt", "z.txt")
    plain = micbio.scan(X, pd.DataFrame({"trait_1": status, "trait_2": Y["b"]}), np.arange(120) % 2)
    assert_same(hits, plain)


def test_vcftools_matrix():
    X.reset_index(drop=True).to_csv("x.012", sep="\t", header=False)
    write("x.012.indv", *IDS)
    PLACES.to_csv("x.012.pos", sep="\t", header=False, index=False)
    adata = micbio.io.read("x.012")
    np.testing.assert_array_equal(adata.X, X)
    assert (adata.obs_names[-1], adata.var["pos"].iloc[-1]) == ("s119", 30_000)


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        (["--export", "bgen-1.2", "ref-first"], "out.bgen"),
        (["--make-bpgen"], "out.pgen"),
        (["--make-bpgen"], "out"),
    ],
)
def test_plink2_s_exports(flags, name):
    run_tool(
        "plink2",
        "--vcf",
        vcf(spelled("0/0", "0/1", "1/1").mask(X > 1, "./.")),
        *flags,
        "--out",
        "out",
    )
    adata = micbio.io.read(name)
    np.testing.assert_allclose(adata.X, X.mask(X > 1), atol=1e-4)
    assert (list(adata.obs_names), adata.var["allele"].iloc[0]) == (list(IDS), "G")


@pytest.mark.parametrize("flags", [[], ["triangle", "bin"]])
def test_king_s_triangle_has_no_diagonal(flags):
    path = vcf(spelled("0/0", "0/1", "1/1"))
    run_tool("plink2", "--vcf", path, "--make-king", "square", "--out", "square")
    run_tool("plink2", "--vcf", path, "--make-king", *flags, "--out", "short")
    square, short = (
        read_bare_matrix(matrix_file(Path(name))).values for name in ("square.king", "short.king")
    )
    np.testing.assert_allclose(short, square, atol=1e-5)


def test_kinship_as_a_list_of_pairs():
    kinship = X.T.cov().rename_axis(index="one", columns="other")
    kinship.where(np.tri(120, dtype=bool)).stack().dropna().to_csv("k.txt", sep=" ", header=False)
    assert_same(micbio.scan(X, Y, kinship="k.txt"), micbio.scan(X, Y, kinship=kinship))


@pytest.mark.parametrize(
    "opening",
    [["ID_1 ID_2 missing a b", "0 0 0 P P"], ["<Phenotype>", "taxa\tdata\tdata", "Taxa\ta\tb"]],
)
def test_a_row_of_types(opening):
    oxford = pd.DataFrame({"own": IDS, "missing": 0}, IDS).join(Y)
    write("y.txt", *opening, *(rows(oxford, " ") if len(opening) == 2 else rows(Y)))
    assert_same(micbio.scan(X, "y.txt"), micbio.scan(X, Y))


def test_the_haploid_chromosome_may_have_any_name():
    calls, male = spelled("0/0", "0/1", "1/1"), np.arange(120) < 60
    calls.iloc[:60, 25:] = spelled("0", "0", "1").iloc[:60, 25:]
    named, other = (values(vcf(calls, ["1"] * 25 + [name] * 5)) for name in ("X", "NC_000023.11"))
    np.testing.assert_array_equal(named, other)
    assert set(other[male, 25:].ravel()) == {0, 2}
    # Only females are heterozygous there, which must not make a locus of sex.
    pairs = micbio.scan("x.vcf", pd.Series(3.0 * male + Y["a"] - 1.5 * X["m4"])).pairs
    assert (pairs["mode"] == "additive").all() and (pairs["lod"] < 3).all()


def test_a_missing_haploid_call_may_be_written_as_a_diploid_one():
    calls = spelled("0", "1", "1")
    calls.iloc[0] = "./."
    adata = micbio.io.read(vcf(calls))
    assert (np.nanmax(adata.X), set(adata.var["ploidy"])) == (1, {1})


@pytest.mark.parametrize(
    ("calls", "field", "message"),
    [
        (spelled("./.", "0/1", "1/1"), "GT", "No call .* is 0/0"),
        (spelled("0/0:0", "0/1:9", "1/1:9"), "GT:DP", "DP=0"),
        (
            spelled("0/0", "0/1", "1/1").iloc[:60].reindex(IDS, fill_value="0/0/1/1"),
            "GT",
            "differ in ploidy",
        ),
    ],
)
def test_doubtful_calls_are_told_of_in_the_summary(calls, field, message):
    with pytest.warns(InputWarning, match=message) as caught:
        hits = micbio.scan(vcf(calls, field=field), Y)
    assert str(caught[0].message)[-30:] in hits.summary()
    assert "caution" in micbio.report.render(hits)


def test_columns_of_a_covariate_file_can_be_picked():
    z = pd.DataFrame({"age": RNG.normal(size=120), "weight": [np.nan, 1.0, 2.5] * 40}, IDS)
    z.to_csv("z.csv")
    assert_same(micbio.scan(X, Y, "z.csv::age"), micbio.scan(X, Y, z[["age"]]))
    with pytest.raises(InputError, match="no column 'height'"):
        micbio.scan(X, Y, "z.csv::height")


def test_ids_that_lost_their_leading_zeros():
    x, y = (
        X.set_axis([f"{at:03d}" for at in range(1, 121)]),
        Y.set_axis([str(at) for at in range(1, 121)]),
    )
    assert micbio.scan(x, y).n_samples == 120


@pytest.mark.parametrize("words", [("unaffected", "affected"), ("Controls", "Cases")])
def test_the_affected_are_the_ones(words):
    status = (Y["a"] > Y["a"].median()).map(dict(zip((False, True), words, strict=True)))
    assert micbio.select(X, status).pairs["beta"].item() > 0


def test_a_map_s_unit_is_stated_or_told_from_its_neighbour():
    megabases = PLACES.assign(pos=PLACES["pos"] / 1e4)
    for options in (
        {"positions": megabases, "map_unit": "Mb"},
        {"positions": megabases.assign(cM=1.0)},
    ):
        assert micbio.scan(X, Y, **options).pairs.set_index("feature")["pos"]["m4"] == 500_000


def genes(**places):
    return pd.DataFrame(places, ["chrom", "pos"]).T


@pytest.mark.parametrize(
    ("chrom", "listed", "expected"),
    [
        ("chrC01", genes(a=("C01", 5000), b=("A01", 22_000)), ["cis", "trans"]),
        ("23", genes(a=("X", 5000), b=("25", 22_000)), ["trans", "trans"]),
        ("23", genes(a=("X", 5000), b=("2", 22_000)), ["cis", "trans"]),
    ],
)
def test_chromosomes_are_renamed_only_where_that_is_safe(chrom, listed, expected):
    hits = micbio.scan(X, Y, positions=[PLACES.assign(chrom=chrom), listed])
    assert hits.pairs.sort_values("response")["cis_trans"].tolist() == expected


def test_genes_match_across_versions_and_the_unplaced_are_named():
    y = Y.set_axis(["ENSG01.4", "ENSG02.1"], axis=1)
    with pytest.warns(InputWarning, match="No position is known for 1 response .*ENSG02.1"):
        hits = micbio.scan(X, y, positions=[PLACES, genes(**{"ENSG01.7": ("1", 5000)})])
    assert hits.pairs.set_index("response")["cis_trans"]["ENSG01.4"] == "cis"


def test_far_copies_of_a_gene_stay_apart():
    row = '1\t.\texon\t{}\t{}\t.\t+\t.\tgene_id "twice"; transcript_id "t{}";'
    write("genes.gtf", row.format(1, 900, 1), row.format(9_000_001, 9_000_900, 2))
    assert (read_positions("genes.gtf").eval("end - pos") == 899).all()
    write("bare.gtf", "1\tAUGUSTUS\tgene\t5\t900\t.\t+\t.\tg1")
    assert list(read_positions("bare.gtf").index) == ["g1"]


def test_a_t_test_of_a_rare_class_gets_a_caution():
    with pytest.warns(InputWarning, match="One class is rare"):
        micbio.scan(X, (Y["a"] > Y["a"].quantile(0.96)).astype(int), method="bh-matrix")
