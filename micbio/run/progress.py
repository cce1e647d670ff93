"""A progress bar on standard error that appears only once work has gone on for a while."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY_SECONDS = 1.5


@contextmanager
def progress_bar(
    enabled: bool, label: str, unit: str, total: int | None = None
) -> Iterator[Callable[[], object]]:
    """Yields the function that advances the bar by one."""
    if not enabled:
        yield lambda: None
        return
    from tqdm import tqdm

    pause = 0.1 if sys.stderr.isatty() else 2.0  # a log keeps every redrawing
    with tqdm(
        desc=label, unit=unit, total=total, delay=_DELAY_SECONDS, mininterval=pause, leave=False
    ) as bar:
        yield bar.update
