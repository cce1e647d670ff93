"""Time and memory."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent

# A child's peak starts at its parent's size, so a small Python of its own starts the command.
_WATCH = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
output = subprocess.run(sys.argv[1:], check=True, stdout=subprocess.PIPE, text=True).stdout
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
peak *= 1 if sys.platform == "darwin" else 1024
print(json.dumps([time.perf_counter() - start, peak / 1e9, output]))
"""


class Usage(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def warm_seconds(*jobs: Callable[[], object], rounds: int = 3, calls: int = 3) -> list[float]:
    """Each job's median time. The jobs take turns, so that drift falls on all alike.

    Each turn opens with a call that is not timed: it also outlasts the threads that the job before
    left spinning.
    """
    timings: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, mine in zip(jobs, timings, strict=True):
            job()
            for _ in range(calls):
                start = time.perf_counter()
                job()
                mine.append(time.perf_counter() - start)
    return [float(np.median(mine)) for mine in timings]


def command(words: Sequence[object]) -> Usage:
    """The wall time and peak resident memory of a command."""
    done = subprocess.run(
        [sys.executable, "-c", _WATCH, *map(str, words)],
        check=False,
        capture_output=True,
        text=True,
        cwd=HERE.parent,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Usage(*json.loads(done.stdout))


def r_script(name: str, *arguments: object) -> Usage:
    return command(["Rscript", HERE / name, *arguments])
