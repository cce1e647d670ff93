import os
import sys

import numpy as np
import pytest

import micbio
from micbio.core.infer.adjust import p_adjust
from micbio.options import ADJUSTMENTS, METHODS, MIC_METHODS
from tests.support import assert_same, need_rpy2, run_tool


@pytest.mark.parametrize("method", ADJUSTMENTS)
def test_the_builtin_adjustment_equals_r(method):
    need_rpy2()
    rng = np.random.default_rng(0)
    for size in (0, 1, 2, 3, 10, 60, 200):
        for extra in (None, 0, 1, 40):
            p = np.round(rng.random(size) ** 3, rng.choice([1, 2, 9]))  # rounding makes ties
            p[rng.random(size) < 0.1] = np.nan
            n = None if extra is None else size + extra
            np.testing.assert_allclose(
                p_adjust(p, method, n), micbio.r.p_adjust(p, method, n), rtol=1e-10
            )


@pytest.mark.parametrize("method", [name for name in METHODS if name not in (*MIC_METHODS, "cis")])
def test_both_engines_give_the_same_scan(messy, method):
    need_rpy2()
    ours, theirs = (
        micbio.scan(*messy, method=method, alpha=0.2, engine=name) for name in ("builtin", "auto")
    )
    assert_same(ours, theirs, ("beta", "p_value", "q_value"))
    assert (ours.settings["engine"], theirs.settings["engine"]) == ("builtin", "r")


def test_without_r_auto_falls_back_and_r_says_what_to_install():
    program = """
import micbio
cross = micbio.simulate.yeast_cross(m=50, random_state=0)
print(micbio.scan(cross.features, cross.responses, method="bh").settings["engine"])
try:
    micbio.scan(cross.features, cross.responses, method="bh", engine="r")
except micbio.InputError as error:
    print(error)
"""
    without_r = {name: value for name, value in os.environ.items() if name != "R_HOME"} | {
        "PATH": ""
    }
    engine, error = run_tool(sys.executable, "-c", program, env=without_r).splitlines()
    assert engine == "builtin"
    assert "Install R" in error


def test_starting_r_leaves_child_processes_their_libraries():
    need_rpy2()
    program = "import micbio, os; micbio.r.p_adjust([0.1], 'bh'); os.system('env')"
    environment = os.environ | {"LD_LIBRARY_PATH": "/mine"}
    assert "\nLD_LIBRARY_PATH=/mine\n" in run_tool(sys.executable, "-c", program, env=environment)
