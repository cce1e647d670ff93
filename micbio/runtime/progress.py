"""A progress bar on standard error that appears only once work has gone on for a while."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from micbio.runtime import interrupts

_DELAY_SECONDS, _LOG_SECONDS = 1.5, 10.0


@contextmanager
def progress_bar(
    enabled: bool, label: str, unit: str, total: int | None = None
) -> Iterator[Callable[..., None]]:
    """Yields the function that advances the bar by one.

    With no `total`, that may be told how many steps are `left` in a search's present round.
    """
    done = 0
    show: Callable[[int, int | None], None] | None = None
    with ExitStack() as stack:
        if enabled and not sys.stderr.isatty() and "ipykernel" not in sys.modules:
            show = _log_lines(label, unit, "" if total else " in this round")
        elif enabled:
            from tqdm import tqdm

            bar = tqdm(desc=label, unit=unit, total=total, delay=_DELAY_SECONDS, leave=False)
            show = partial(_redraw, stack.enter_context(bar))

        def advance(left: int | None = None) -> None:
            nonlocal done
            interrupts.check()
            done += 1
            if show is not None:
                show(done, total if left is None else done + left)

        yield advance


def _redraw(bar: Any, done: int, total: int | None) -> None:
    bar.total = total
    bar.update(done - bar.n)


def _log_lines(label: str, unit: str, within: str) -> Callable[[int, int | None], None]:
    """A pipe or a log gets whole lines, seldom."""
    start = time.monotonic()
    due = start + _LOG_SECONDS

    def show(done: int, total: int | None) -> None:
        nonlocal start, due
        now = time.monotonic()
        if done == 1:  # what came before the first step says nothing of the others
            start = now
        elif now >= due:
            due, left = now + _LOG_SECONDS, (now - start) * ((total or 0) - done) / (done - 1)
            rest = f" of {total:,}, about {left:,.0f} s left{within}" if total else ""
            print(f"{label}: {unit} {done:,}{rest}", file=sys.stderr)

    return show
