import anndata
import mudata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import micbio
from micbio import InputError
from micbio.io.formats import scverse
from tests.support import assert_same, run_tool

HEADER = (
    "##fileformat=VCFv4.2\n##contig=<ID=chr1>\n"
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">\n{}'
    "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{}\n"
)
DS = '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">\n'


def write_vcf(path, samples, records, formats=""):
    lines = [
        "\t".join(["chr1", *fields[:4], ".", ".", ".", *fields[4:]]) + "\n"
        for fields in map(str.split, records)
    ]
    path.write_text(HEADER.format(formats, "\t".join(samples)) + "".join(lines))
    return path


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Genotypes with gaps, a monomorphic variant and no IDs, as plink2 and bcftools write them."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (91, 150)).astype(float)
    calls[:, 3] = 0
    samples = [f"{number:03d}" for number in range(91)]
    y = pd.DataFrame(calls[:, [20, 20, 99]] * 1.5 + rng.normal(size=(91, 3)), samples, list("abc"))
    calls[rng.random(calls.shape) < 0.02] = np.nan
    words = pd.DataFrame(calls).map(lambda call: {0: "0/0", 1: "0/1", 2: "1/1"}.get(call, "./."))
    vcf = write_vcf(
        folder / "set.vcf", samples, [f"{j + 1} . A G GT {' '.join(words[j])}" for j in words]
    )
    run_tool("plink2", "--vcf", vcf, "--make-bed", "--output-chr", "chrM", "--out", folder / "set")
    run_tool("bcftools", "view", vcf, "-Ob", "-o", folder / "set.bcf")
    run_tool("bcftools", "view", vcf, "-Oz", "-o", folder / "set.vcf.gz")
    return folder, pd.DataFrame(calls, samples, [f"chr1:{j + 1}:A:G" for j in words]), y


@pytest.mark.parametrize("name", ["set", "set.bed", "set.vcf", "set.vcf.gz", "set.bcf"])
def test_files_give_the_in_memory_result(study, name):
    folder, x, y = study
    np.testing.assert_array_equal(micbio.io.read(folder / name).X, x)
    for method in ("bh-matrix", "bh-mic"):
        hits = micbio.scan(folder / name, y[::-1], method=method, block_size=40)
        assert_same(hits, micbio.scan(x, y, method=method), rtol=0)
    fit = micbio.select(folder / name, y)
    assert fit.features[["feature", "pos", "allele"]].iloc[0].tolist() == ["chr1:21:A:G", 21, "G"]
    np.testing.assert_allclose(fit.predict(folder / "set.bed"), micbio.select(x, y).predict(x))


def test_effects_equal_plink2s_own(study, tmp_path):
    folder, x, y = study
    y.to_csv(tmp_path / "y.txt", sep="\t", index_label="#IID")
    run_tool(
        "plink2",
        "--bfile",
        folder / "set",
        "--pheno",
        tmp_path / "y.txt",
        "--glm",
        "allow-no-covars",
        "omit-ref",
        "--out",
        tmp_path / "glm",
    )
    theirs = pd.read_csv(tmp_path / "glm.a.glm.linear", sep="\t").set_index("POS")
    ours = micbio.scan(folder / "set", tmp_path / "y.txt", method="bh", alpha=1).pairs.query(
        "response == 'a'"
    )
    complete = ours[x.notna().all()[ours["feature"]].to_numpy()]
    assert len(complete) > 5
    np.testing.assert_allclose(
        complete[["beta", "se", "p_value"]],
        theirs.loc[complete["pos"], ["BETA", "SE", "P"]],
        rtol=1e-4,
    )


def test_haploid_multiallelic_and_dosage_calls(tmp_path):
    records = [
        "1 haploid A G GT 0 1 . 1",
        "2 many A G,T GT 0/1 1|2 2/2 ./1",
        "3 dose A G GT:DS 0/0:0.25 0/1:1.5 1/1:. ./.:.",
        "4 none A . GT 0/0 0/0 0/0 0/0",
        "5 mixed A G GT 1 1/1 0 0/1",
        "6 doses A G,T DS 0.5,1 0,0 2,0 0,0.25",
    ]
    adata = micbio.io.read(write_vcf(tmp_path / "odd.vcf", "wxyz", records, DS))
    expected = {
        "haploid": [0, 1, np.nan, 1],
        "many:G": [1, 1, 0, np.nan],
        "many:T": [0, 1, 2, np.nan],
        "dose": [0.25, 1.5, 2, np.nan],
        "mixed": [1, 2, 0, 1],
        "doses:G": [0.5, 0, 2, 0],
        "doses:T": [1, 0, 0, 0.25],
    }
    assert list(adata.var_names) == list(expected)
    np.testing.assert_array_equal(adata.X.T, list(expected.values()))


@pytest.mark.parametrize("name", ["set.bed", "set.vcf", "set.vcf.gz", "set.bcf"])
def test_a_truncated_file_is_refused(study, tmp_path, name):
    for file in study[0].iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes()[: -28 if file.name == name else None])
    with pytest.raises(InputError, match="truncated"):
        micbio.io.read(tmp_path / name)


def test_prediction_refuses_swapped_alleles(study):
    folder, _, y = study
    swapped = micbio.io.read(folder / "set")
    swapped.var["allele"] = "A"
    with pytest.raises(InputError, match="another allele"):
        micbio.select(folder / "set", y).predict(swapped)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_stored_anndata_streams(tmp_path, cross, fit, form, monkeypatch):
    monkeypatch.setattr(scverse, "_LOADED_BYTES", 0)
    x, y = cross.features, cross.responses
    adata = anndata.AnnData(form(x.to_numpy()), obs=y, var=cross.positions, obsm={"traits": y})
    adata.layers["doubled"] = adata.X * 2
    adata.write_h5ad(tmp_path / "a.h5ad")
    adata.write_zarr(tmp_path / "a.zarr")
    mudata.MuData({"markers": adata}).write(tmp_path / "a.h5mu")
    for features in (
        tmp_path / "a.h5ad",
        tmp_path / "a.zarr",
        anndata.read_h5ad(tmp_path / "a.h5ad", backed="r"),
    ):
        assert_same(micbio.select(features, "traits", block_size=50), fit)
    assert_same(micbio.select(tmp_path / "a.h5mu", y), fit)
    np.testing.assert_allclose(
        micbio.select(tmp_path / "a.zarr", list(y), layer="doubled").pairs["beta"],
        fit.pairs["beta"] / 2,
    )
    for name in ("a.h5ad", "a.zarr", "a.h5mu"):
        np.testing.assert_array_equal(micbio.io.read(tmp_path / name).to_df(), x)
