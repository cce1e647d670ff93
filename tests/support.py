"""What tests need from outside, and how they compare results."""

import importlib.util
import os
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent


def need(present, what):
    """Skip where something is absent, except in CI, which must have everything."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is missing")


def data_file(name):
    path = Path(os.environ.get("MICBIO_DATA", ""), name)
    need(path.is_file(), f"{name} in MICBIO_DATA")
    return path


def run_tool(name, *arguments, **options):
    need(shutil.which(name), name)
    done = subprocess.run([name, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def rscript(code, folder):
    Path(folder, "script.R").write_text(code, encoding="utf-8")
    return run_tool("Rscript", "script.R", cwd=folder)


def need_rpy2():
    need(shutil.which("R") and importlib.util.find_spec("rpy2"), "R with rpy2")


def need_r_package():
    found = shutil.which("Rscript") and run_tool(
        "Rscript", "-e", "cat(system.file(package = 'micbio'))"
    )
    need(found, "The R package")


def pair_set(result):
    return set(zip(result.pairs["feature"], result.pairs["response"], strict=True))


def assert_same(a, b, columns=("beta", "se", "bits"), rtol=1e-7):
    """The same pairs, at least one, with the same statistics."""
    left, right = (
        getattr(side, "pairs", side).set_index(["feature", "response"]).sort_index()[list(columns)]
        for side in (a, b)
    )
    assert len(left)
    pd.testing.assert_frame_equal(left, right, rtol=rtol, atol=1e-10 * rtol, check_index_type=False)
