import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import micbio
from micbio.cli import main
from micbio.runtime.files import held
from tests.support import assert_same, data_file


def cli(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def files(cross, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cross.features.to_csv("x.csv")
    cross.responses.to_csv("y.csv")
    return tmp_path


def test_the_growth_data_give_the_known_pairs(tmp_path):
    inputs = data_file("growth_markers.tsv"), data_file("growth_traits.tsv")
    done = cli("select", *inputs, "--code", "partial", "--out", tmp_path / "out")
    pairs = pd.read_csv(tmp_path / "out/pairs.tsv", sep="\t")
    assert len(pairs) == 59
    assert pairs.loc[pairs["feature"] == "c08:0197000", "response"].str.contains("CuCl2").any()
    assert "59 pairs" in done.stdout
    assert "Warning" in done.stderr
    assert {"features.tsv", "result.h5ad", "report.html"} <= contents(tmp_path / "out").keys()


def test_flags_mirror_the_options(files, cross):
    cross.features.iloc[:, :50].to_csv("a.csv")
    cross.features.iloc[:, 50:].to_csv("b.csv")
    cli(
        "scan",
        "a.csv",
        "y.csv",
        "--features",
        "b.csv",
        "--method",
        "holm",
        "--alpha",
        0.2,
        "-o",
        "out",
    )
    hits = micbio.load("out")
    assert_same(hits, micbio.scan(cross.features, cross.responses, method="holm", alpha=0.2))
    assert set(hits.features["block"]) <= {"a", "b"}


def test_predict_gives_what_the_library_does(files, cross, fit):
    cross.test_features.T.to_csv("new.csv")
    cli("select", "x.csv", "y.csv", "--out", "out")
    cli("predict", "out/result.h5ad", "new.csv", "--out", "predicted.csv")
    np.testing.assert_allclose(
        pd.read_csv("predicted.csv", index_col=0), fit.predict(cross.test_features), rtol=1e-5
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["select", "x.csv", "absent.csv"], "absent.csv does not exist"),
        (["select", "x.csv", "y.csv", "--code", "partail"], "Did you mean 'partial'"),
        (["scan", "x.csv", "y.csv", "--alpha", "2"], "alpha must be"),
        (["select", "x.csv", "out/pairs.tsv"], "would overwrite the input"),
        (["select", "x.csv", "y.csv", "--hidden-factors", "x"], "hidden"),
    ],
)
def test_bad_input_exits_with_2_and_spares_earlier_output(files, arguments, message):
    cli("scan", "x.csv", "y.csv", "--method", "bh-mic", "--out", "out")
    before = contents(files / "out")
    done = cli(*arguments, "--out", "out")
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert contents(files / "out") == before


def test_an_interrupt_while_writing_spares_earlier_output(files, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    cli("scan", "x.csv", "y.csv", "--method", "bh-mic", "--out", "out")
    before = contents(files / "out")
    monkeypatch.setattr(micbio.report, "write", interrupt)
    assert cli("select", "x.csv", "y.csv", "--out", "out").exit_code
    assert contents(files / "out") == before
    assert {path.name for path in files.iterdir()} == {"x.csv", "y.csv", "out"}


def test_finding_nothing_is_a_result(files, cross):
    cross.responses.set_axis(cross.responses.index[::-1]).to_csv("y.csv")
    done = cli("scan", "x.csv", "y.csv", "--alpha", 0.001, "--out", "out")
    assert done.exit_code == 0
    assert "Nothing was found" in done.stdout
    assert pd.read_csv("out/pairs.tsv", sep="\t").empty


def test_names_cannot_become_formulas(files, cross):
    cross.features.add_prefix("=SUM(").to_csv("x.csv")
    cli("select", "x.csv", "y.csv", "--out", "out")
    assert pd.read_csv("out/pairs.tsv", sep="\t")["feature"].str.startswith("'=SUM(").all()
    assert micbio.load("out").pairs["feature"].str.startswith("=SUM(").all()


def test_the_demo_scores_itself(tmp_path):
    done = cli("demo", "--out", tmp_path / "demo")
    assert "simulated, not real" in done.stdout
    assert float(re.search(r"precision ([\d.]+)", done.stdout)[1]) > 0.8


@pytest.mark.parametrize("arguments", [["--help"], ["select", "--help"], ["--version"]])
def test_help_imports_no_numerical_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "micbio", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "click" in done.stderr
    assert not re.search("numpy|pandas|scipy|numba", done.stderr)


def test_out_spares_files_that_micbio_did_not_write(files):
    (files / "out").mkdir()
    for name in ("notes.tsv", "report.html", "result.h5ad"):
        (files / "out" / name).write_text("my own work")
        done = cli("select", "x.csv", "y.csv", "--out", "out")
        assert (done.exit_code, contents(files / "out")) == (2, {name: b"my own work"})
        (files / "out" / name).unlink()
    assert "Replaced" not in cli("select", "x.csv", "y.csv", "--out", "out").stderr
    assert "Replaced the earlier result" in cli("scan", "x.csv", "y.csv", "--out", "out").stderr
    assert cli("select", "x.csv", "y.csv", "--out", "out").exit_code == 0
    (files / "mine.tsv").write_text("my own work")
    assert cli("predict", "out", "x.csv", "--out", "mine.tsv").exit_code == 2


def test_only_one_run_gets_into_a_folder(files):
    with held("out"):
        done = cli("select", "x.csv", "y.csv", "--out", "out")
    assert done.exit_code == 2
    assert "Another run" in done.stderr
