"""Containers, killed runs and small jobs."""

import subprocess
import sys

import pytest

import micbio
from micbio.runtime import files, limits
from tests.support import assert_same, run_tool

SMALL_JOB = """
import atexit, sys
atexit.register(lambda: print("loaded:", *sorted({"numba", "rpy2"} & set(sys.modules))))
from micbio.cli import main
main()
"""


@pytest.mark.parametrize(
    "layout",
    [
        {"own": "0::/job/step", "job/cpu.max": "50000 100000", "job/memory.max": "1000000"},
        {
            "own": "2:cpu,cpuacct:/job\n3:memory:/job",
            "cpu/job/cpu.cfs_quota_us": "100000",
            "cpu/job/cpu.cfs_period_us": "100000",
            "memory/job/memory.limit_in_bytes": "1000000",
        },
    ],
)
def test_a_container_s_limits_are_followed(layout, tmp_path, monkeypatch):
    for name, text in layout.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(limits, "OWN_CGROUPS", tmp_path / "own")
    assert (limits.cores.__wrapped__(), limits._machine_bytes.__wrapped__()) == (1, 1_000_000)


def test_a_killed_run_s_folder_is_cleared_and_a_live_one_s_is_not(tmp_path):
    killed = "import os, sys, micbio.runtime.files as f\nwith f.staged(sys.argv[1]): os._exit(9)"
    with files.staged(tmp_path) as live:
        subprocess.run([sys.executable, "-c", killed, tmp_path], check=False)
        assert len(list(tmp_path.iterdir())) == 2
        with files.staged(tmp_path):
            pass
        assert list(tmp_path.iterdir()) == [live]


@pytest.mark.parametrize("command", ["select", "scan"])
def test_a_small_command_starts_neither_numba_nor_r_and_agrees(command, messy, tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in "xy"]
    for frame, path in zip(messy[:2], paths, strict=True):
        frame.to_csv(path)
    output = run_tool(sys.executable, "-c", SMALL_JOB, command, *paths, "--out", tmp_path / "out")
    assert output.endswith("loaded:\n")
    assert_same(micbio.load(tmp_path / "out"), getattr(micbio, command)(*paths), rtol=1e-5)


def test_the_first_demo_compiles_nothing(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    output = run_tool(sys.executable, "-c", SMALL_JOB, "demo", "--out", tmp_path / "out")
    assert output.endswith("loaded:\n")


def test_kernels_work_with_no_writable_cache(monkeypatch):
    import numba.core.caching

    from micbio.core.kernels import kernel

    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    assert kernel(lambda x: x + 1)(1) == 2
