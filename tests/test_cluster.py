"""The same blocks on a real Dask cluster of worker processes, on this machine's loopback."""

import os
import platform
import resource
import signal
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster

import micbio
from micbio.cli import main
from micbio.io.sources import Matrix
from micbio.io.table import Table
from micbio.runtime.runners import runner_for
from tests.support import assert_same


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


@dataclass(frozen=True)
class Fatal(Matrix):
    """Kills the first worker that reads the block from column 60, and leaves its process ID."""

    record: Path | None = None
    armed: bool = False

    def portable(self, start, stop):
        return Fatal(self.values[:, start:stop], record=self.record, armed=start == 60)

    def read(self, start, stop):
        if self.armed and not self.record.exists():
            self.record.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return super().read(start, stop)


def test_a_cluster_changes_no_result_even_if_a_worker_dies(client, messy, tmp_path):
    x, y, z = messy
    for run, options in [
        (micbio.scan, {"method": "bh-matrix"}),
        (micbio.scan, {"method": "bh-mic"}),
        (micbio.scan, {}),
        (micbio.select, {}),
    ]:
        assert_same(run(x, y, z, client=client, block_size=20, **options), run(x, y, z, **options))

    features = Table("features", x.index, x.columns, Fatal(np.array(x), record=tmp_path / "killed"))
    hits = micbio.scan(features, y, z, method="bh-matrix", client=client, block_size=10)
    assert int((tmp_path / "killed").read_text()) != os.getpid()
    assert_same(hits, micbio.scan(x, y, z, method="bh-matrix"))

    x.to_csv(tmp_path / "x.csv")
    y.to_csv(tmp_path / "y.csv")
    paths = [str(tmp_path / name) for name in ("x.csv", "y.csv", "out")]
    CliRunner().invoke(
        main, ["select", *paths[:2], "--out", paths[2], "--scheduler", client.scheduler.address]
    )
    assert_same(micbio.load(paths[2]), micbio.select(x, y))


@pytest.mark.filterwarnings("error:Sending large graph")
def test_shuffles_of_a_large_table_draw_no_warning_from_dask(client):
    x = np.random.default_rng(0).normal(size=(400, 4000))
    hits = micbio.scan(x, x[:, :2] + x[:, 2:4], client=client, permutations=2)
    assert len(hits.permutations) == 2


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="The setting is glibc's")
def test_a_worker_reuses_memory_for_our_tasks_and_for_those_alone():
    def faults(count, _):
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(count):
            np.ones(3 * 2**17)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    # A fresh worker: one that has worked has holes in its heap, which any task can reuse.
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        ours = list(runner_for(1, client).map(faults, iter([100] * 4), 4, None))
        theirs = client.gather([client.submit(faults, 100, at) for at in range(4)])
    assert 10 * max(ours) < max(theirs)


def test_shuffles_and_folds_on_a_cluster_are_those_made_here(client, messy):
    options = {"permutations": 6, "alpha": 0.9, "random_state": 1}
    here, there = (micbio.scan(*messy, client=one, **options) for one in (None, client))
    pd.testing.assert_frame_equal(here.permutations, there.permutations)
    assert here.permutations["n_pairs"].nunique() > 1
    pd.testing.assert_frame_equal(
        *(micbio.cross_validate(*messy, client=c) for c in (None, client))
    )
