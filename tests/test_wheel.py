"""A wheel, built from a zip of the files by way of an sdist, and used outside the checkout."""

import os
import sys
import zipfile

import pytest

from tests.support import ROOT, data_file, need_rpy2, run_tool

WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys("rpy2 cyvcf2 distributed mudata openpyxl pyarrow pgenlib".split()))
from micbio.cli import main
main()
"""
IN_R = """
import micbio
micbio.r.attach()
from rpy2.robjects import r
pairs = r("micPairs(micSelect(cbind(a = 1:20), cbind(y = 1:20 + sin(1:20))))")
print(micbio.__file__, pairs.nrow)
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    with zipfile.ZipFile(folder / "source.zip", "w") as archive:
        for pattern in ("*.*", "LICENSE", "micbio/**/*", "R/R/*"):
            for path in ROOT.glob(pattern):
                assert not path.is_symlink()
                if "__pycache__" not in path.parts:
                    archive.write(path, path.relative_to(ROOT))
        archive.extractall(folder / "source")
    run_tool(sys.executable, "-m", "build", "--no-isolation", "-o", folder, folder / "source")
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def test_a_wheel_works_without_the_extras_and_brings_the_r_functions(site, tmp_path):
    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return run_tool(sys.executable, "-c", *arguments, cwd=tmp_path, env=environment)

    inputs = data_file("growth_markers.tsv"), data_file("growth_traits.tsv")
    summary = python(WITHOUT_EXTRAS, "select", *inputs, "--code", "partial", "--out", "out")
    assert "59 pairs" in summary
    assert "c08:0197000" in (tmp_path / "out/report.html").read_text()
    need_rpy2()
    assert python(IN_R).split() == [str(site / "micbio/__init__.py"), "1"]
