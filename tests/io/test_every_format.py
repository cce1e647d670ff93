"""One study gives one answer, whatever its format; and a damaged file never crashes a reader."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from backports import zstd

import micbio
from micbio import InputError
from tests.io import formats
from tests.support import pair_set

TRUTH = {("rs3", "a"), ("rs30", "b")}
EXPRESSION = {
    "e.gct": "#1.2\n2\t3\nName\tDescription\ts1\ts2\ts3\ng1\tna\t1\t2\t3\ng2\tna\t4\t5\t6\n",
    "counts.txt": "# Program:featureCounts v2.0.1\nGeneid\tChr\tStart\tEnd\tStrand\tLength\ts1\ts2"
    "\ts3\ng1\t1;1\t5;50\t9;90\t+;+\t46\t1\t2\t3\ng2\t2\t5\t9\t-\t5\t4\t5\t6\n",
    "series.txt": '!Series_title\t"Simulated"\n!series_matrix_table_begin\n'
    '"ID_REF"\t"s1"\t"s2"\t"s3"\n"g1"\t1\t2\t3\n"g2"\t4\t5\t6\n!series_matrix_table_end\n',
    "qtltools.bed": "#chr\tstart\tend\tgene\tlength\tstrand\ts1\ts2\ts3\n"
    "1\t4\t5\tg1\t46\t+\t1\t2\t3\n2\t4\t5\tg2\t5\t-\t4\t5\t6\n",
}


@pytest.mark.parametrize("seed", range(2))
def test_every_format_gives_the_same_pairs_and_predictions(seed, tmp_path):
    study = formats.simulate(seed)
    paths = formats.write_all(study, tmp_path)
    bimbam = formats.write_bimbam(study, tmp_path)
    expected = micbio.select(paths[0], study.traits).predict(paths[0]).to_numpy()
    assert np.corrcoef(expected[:, 1], study.traits["b"])[0, 1] > 0.6
    for path in [*paths, bimbam]:
        fit = micbio.select(path, study.traits.to_numpy() if path == bimbam else study.traits)
        assert set(fit.pairs["feature"]) == {"rs3", "rs30"}, path.name
        own = fit.predict(path).to_numpy()
        # Only a file that has both the sexes and a map makes sex a covariate.
        gap = pd.DataFrame(own - expected)
        gap -= gap.groupby(study.male).transform("mean") * (
            "sex" not in fit.state.info["covariates"]
        )
        np.testing.assert_allclose(gap, 0, atol=0.15, err_msg=path.name)
        for other in [*paths, bimbam]:
            message = f"{path.name} on {other.name}"
            differences = fit.predict(other).to_numpy() - own
            if "sex" not in micbio.io.read(other).obs:  # then each gets the mean of the sexes
                differences -= pd.DataFrame(differences).groupby(study.male).transform("mean")
            np.testing.assert_allclose(differences, 0, atol=1e-5, err_msg=message)


def test_every_form_of_a_cross_is_read_alike(tmp_path):
    study = formats.simulate(0)
    for path in formats.write_crosses(study, tmp_path):
        calls = micbio.io.read(path).X
        np.testing.assert_array_equal(calls - np.nanmin(calls), study.calls.iloc[:, :24])
        assert pair_set(micbio.select(path)) == {("rs3", "a")}


def test_other_alleles_than_the_model_s_are_refused(tmp_path):
    study = formats.simulate(0)
    fit = micbio.select(formats.write_all(study, tmp_path)[0], study.traits)
    study.markers.loc["rs3", ["ref", "alt"]] = "C", "G"
    with pytest.raises(InputError, match="rs3"):
        fit.predict(formats.write_all(study, tmp_path)[0])


@pytest.mark.parametrize("name", EXPRESSION)
def test_expression_formats(name, tmp_path):
    (tmp_path / name).write_text(EXPRESSION[name])
    frame = micbio.io.read(tmp_path / name).to_df()
    assert frame.T.to_dict("split") == {
        "index": ["g1", "g2"],
        "columns": ["s1", "s2", "s3"],
        "data": [[1, 2, 3], [4, 5, 6]],
    }


@pytest.mark.parametrize("packer", [gzip, bz2, lzma, zstd, zipfile])
def test_every_compression(packer, tmp_path):
    study, path = formats.simulate(0), tmp_path / "packed"
    text = formats.write_all(study, tmp_path)[0].read_bytes()
    if packer is zipfile:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("g.vcf", text)
    else:
        path.write_bytes(packer.compress(text))
    assert pair_set(micbio.select(path, study.traits)) == TRUTH


def damaged(rng, data):
    start = rng.integers(len(data))
    stop = start + rng.integers(1, 40)
    junk = rng.choice([b"", b"\n", b"\t", b",", b'"', b"\0", b"\xff", b"-", b"1e999", b"#"])
    return [data[:start], data[:start] + junk + data[stop:], data[:stop] + data[start:]][
        rng.integers(3)
    ]


def test_a_damaged_file_is_read_or_refused(tmp_path):
    study, rng = formats.simulate(0, n=12), np.random.default_rng(0)
    paths = formats.write_all(study, tmp_path)[3:]
    paths += [formats.write_bimbam(study, tmp_path), *formats.write_crosses(study, tmp_path)]
    for name, text in EXPRESSION.items():
        paths.append(tmp_path / name)
        paths[-1].write_text(text)
    refused = 0
    for path in paths:
        whole = path.read_bytes()
        for _ in range(25):
            path.write_bytes(damaged(rng, whole))
            try:
                assert not np.isinf(micbio.io.read(path).to_df()).any(axis=None)
            except InputError:
                refused += 1
        path.write_bytes(whole)
    assert refused > 0.4 * 25 * len(paths)


def test_a_table_cut_within_a_row_is_refused(tmp_path):
    study = formats.simulate(0, n=12)
    for path in [*formats.write_all(study, tmp_path)[4:], formats.write_bimbam(study, tmp_path)]:
        path.write_bytes(path.read_bytes()[:-12])
        with pytest.raises(InputError):
            micbio.io.read(path)


def test_the_last_suffix_of_an_output_decides_its_format(fit, cross, tmp_path):
    from click.testing import CliRunner

    from micbio.cli import main

    fit.save(tmp_path / "fit.h5ad")
    cross.features.to_csv(tmp_path / "x.csv")
    words = ["predict", tmp_path / "fit.h5ad", tmp_path / "x.csv", "-o", tmp_path / "new.csv.tsv"]
    assert CliRunner().invoke(main, list(map(str, words))).exit_code == 0
    assert pd.read_csv(tmp_path / "new.csv.tsv", sep="\t").shape == (80, 9)
