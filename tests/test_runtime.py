"""Threads, progress and memory."""

import gc
import os
import re
import threading
import time
from concurrent.futures import CancelledError
from unittest import mock

import numpy as np
import pytest

import micbio
from benchmarks import many_samples, measure
from micbio.analysis import shuffles
from micbio.core.fit.pool import Pool
from micbio.core.threads import side_by_side, team
from micbio.runtime import files, interrupts, progress
from micbio.runtime.runners import Threads


def test_tasks_side_by_side_keep_their_order_and_their_errors():
    with team(3):
        assert side_by_side(lambda at: at * at, range(50), 1e9) == [at * at for at in range(50)]
        with pytest.raises(ZeroDivisionError):
            side_by_side(lambda at: 1 / (at - 25), range(50), 1e9)


def test_threads_stop_their_tasks_when_the_caller_leaves():
    ended = []

    def task(long, _):
        with progress.progress_bar(False, "", "") as advance:
            for _ in range(2000 * long):
                time.sleep(0.01)
                advance()
        ended.append(long)

    outcomes = Threads(2, False).map(task, iter([False, True, True]), 3, None)
    next(outcomes)
    outcomes.close()
    assert ended == [False]


def test_a_search_logs_the_time_left_in_its_round(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.0)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 100))
    micbio.select(x, x[:, :40].sum(axis=1) + rng.normal(size=400), progress=True)
    lines = re.findall(r"step (\d+) of (\d+), about \d+ s left", capsys.readouterr().err)
    assert len(lines) >= 30
    assert all(int(step) <= int(total) <= 80 for step, total in lines)


def test_a_search_frees_its_tables_without_the_garbage_collector(cross):
    gc.collect()
    gc.disable()
    try:
        before = sum(type(one) is Pool for one in gc.get_objects())
        micbio.scan(cross.features, cross.responses, permutations=2)
        assert sum(type(one) is Pool for one in gc.get_objects()) == before
    finally:
        gc.enable()


def test_the_estimate_in_a_refusal_covers_what_the_job_then_takes(tmp_path):
    prefix = tmp_path / "cross"
    micbio.simulate.large_cross(prefix, n=9000, m=8000, h=4, n_causes=40, random_state=0)
    line = [*many_samples.command_line(prefix, "scan"), "--n-jobs", 2]
    measure.command(line)  # compiles
    assert 1 <= many_samples.estimate(line) / measure.command(line).gigabytes <= 2


def test_a_batch_of_shuffles_stops_once_the_caller_has_left(monkeypatch):
    left, find = threading.Event(), mock.MagicMock()
    monkeypatch.setattr(interrupts._worker, "left", left, raising=False)
    find.side_effect = lambda _: left.set() or mock.DEFAULT  # with no move, a search never checks
    with pytest.raises(CancelledError):
        shuffles._reported([np.arange(5)] * 3, (find, mock.Mock(), mock.MagicMock()))
    assert find.call_count == 1


def test_saving_clears_only_the_scratch_folders_of_dead_runs(fit, tmp_path):
    with files.staged(tmp_path) as scratch:
        abandoned = scratch.name.replace(f"-{os.getpid()}-", "-999999999-")
        running = scratch.name
    kept = [running, ".micbio-env", ".micbio-20260131-2-backup", ".micbio-"]
    for name in [abandoned, *kept]:
        (tmp_path / name).mkdir()
        (tmp_path / name / "file.txt").write_text("text")
        os.utime(tmp_path / name, (0, 0))
    fit.save(tmp_path / "fit.h5ad")
    assert {file.parent.name for file in tmp_path.glob("*/file.txt")} == set(kept)
