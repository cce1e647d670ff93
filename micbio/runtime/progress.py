"""A progress bar on standard error that appears only once work has gone on for a while."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY_SECONDS, _LOG_SECONDS = 1.5, 10.0


@contextmanager
def progress_bar(
    enabled: bool, label: str, unit: str, total: int | None = None
) -> Iterator[Callable[[], object]]:
    """Yields the function that advances the bar by one."""
    if not enabled:
        yield lambda: None
        return
    if not sys.stderr.isatty() and "ipykernel" not in sys.modules:
        yield _log_lines(label, unit, total)
        return
    from tqdm import tqdm

    with tqdm(desc=label, unit=unit, total=total, delay=_DELAY_SECONDS, leave=False) as bar:
        yield bar.update


def _log_lines(label: str, unit: str, total: int | None) -> Callable[[], None]:
    """A pipe or a log gets whole lines, seldom."""
    start = time.monotonic()
    done, due = 0, start + _LOG_SECONDS

    def advance() -> None:
        nonlocal done, due
        done += 1
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_SECONDS
            left = (time.monotonic() - start) * ((total or 0) / done - 1)
            rest = f" of {total:,}, about {left:,.0f} s left" if total else ""
            print(f"{label}: {unit} {done:,}{rest}", file=sys.stderr)

    return advance
