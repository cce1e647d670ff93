import signal
import time

import pytest

from micbio.runtime import interrupts

INTERRUPT = "signal.raise_signal(signal.SIGINT)"


@pytest.mark.parametrize(
    ("module", "code"),
    [
        ("numba.core.serialize", INTERRUPT),
        ("careless", f"try: {INTERRUPT}\nexcept KeyboardInterrupt: pass"),
    ],
)
def test_an_interrupt_that_cannot_end_the_run_at_once_does_so_soon(module, code):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    stages = []
    with pytest.raises(KeyboardInterrupt), interrupts.insistent():
        exec(code, {"__name__": module, "signal": signal})
        stages.append("survived")
        for _ in range(2000):
            time.sleep(0.01)
        stages.append("ran on")
    assert stages == ["survived"]
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
