"""The README's examples, the vignettes and the manual, run from their sources."""

import os
import re
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.support import ROOT, data_file, need, need_r_package, rscript, run_tool

RENDER = runpy.run_path(ROOT / "vignettes" / "render.py")


def readme_block(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[-1]


def assert_prints_alike(new, kept):
    """The same words, and numbers that differ by no more than another BLAS would make them."""
    number = r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?(?!\w)"
    words = (re.sub(number, "0", text).split() for text in (new, kept))
    assert next(words) == next(words), "run `make vignettes`"
    for a, b in zip(*(re.findall(number, text) for text in (new, kept)), strict=True):
        a, b = (float(one.replace(",", "")) for one in (a, b))
        assert a == pytest.approx(b, rel=0.02, abs=0.011), "run `make vignettes`"


def test_the_readme_in_python(tmp_path):
    data_file("wasa.rda")
    assert "c08:0197000" in run_tool(sys.executable, "-c", readme_block("python"), cwd=tmp_path)


def test_the_readme_in_r(tmp_path):
    data_file("wasa.rda")
    need_r_package()
    assert "c08:0197000" in rscript(readme_block("r"), tmp_path)


def test_the_readme_in_the_shell(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run_tool("sh", "-ec", readme_block("sh"), cwd=tmp_path, env=os.environ | {"PATH": path})
    assert pd.read_csv(tmp_path / "out/predictions.tsv", sep="\t").shape == (150, 31)


@pytest.mark.parametrize("source", RENDER["SOURCES"], ids=lambda source: source.name)
def test_a_vignette_runs_and_its_page_is_current(source, tmp_path, monkeypatch):
    data_file("yeast.rda")
    need_r_package()
    for path in re.findall(r"/usr/share/doc/[^\"]+", source.read_text()):
        need(Path(path).is_file(), path)
    monkeypatch.setenv("MICBIO_INSTANCES", "1")
    page = RENDER["render"](source, tmp_path)
    kept = ROOT / "vignettes" / page.name

    def without_output(path):
        return re.sub(r"(?m)^( {4}|#>).*\n|^\n", "", path.read_text())

    assert without_output(page) == without_output(kept), "run `make vignettes`"
    if "thesis" not in source.name:  # it is cut short here
        assert_prints_alike(page.read_text(), kept.read_text())
    pictures = re.findall(r"\((figures/.*?)\)", page.read_text())
    assert pictures
    assert all((side.parent / name).is_file() for name in pictures for side in (page, kept))


def test_the_manual_builds_with_no_broken_link(tmp_path):
    run_tool(sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path, cwd=ROOT)
    assert "coefficient_bits" in (tmp_path / "api.html").read_text()


def test_every_version_number_agrees():
    from micbio import __version__

    assert f"\nVersion: {__version__}\n" in (ROOT / "R/DESCRIPTION").read_text()
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
