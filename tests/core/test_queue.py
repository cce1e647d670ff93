"""The queue of a sweep, against a sorted list."""

import numpy as np
import pytest

from micbio.core.fit.queue import Queue


@pytest.mark.parametrize("seed", range(5))
def test_terms_leave_best_first_and_bounds_spare_the_chosen(seed):
    rng = np.random.default_rng(seed)
    terms, chosen = np.sort(rng.choice(100, 60, replace=False)), rng.random(60) < 0.2
    bits, bounds = rng.integers(-2, 9, 60) + 0.0, rng.integers(-2, 9, 50) + 0.0
    queue = Queue(terms, bits, chosen)
    queue.lower(20, bounds)
    for at, term in enumerate(terms):
        if 20 <= term < 70 and not chosen[at]:
            bits[at] = min(bits[at], bounds[term - 20])
    expected = sorted((-saved, term) for saved, term in zip(bits, terms, strict=True) if saved > 0)
    for loss, term in expected:
        assert queue.pop() == term
        assert queue.would_lead(term, -loss)
        assert not queue.would_lead(term, 0.0)
    assert queue.pop() is None


def test_a_term_that_is_put_back_waits_its_turn():
    queue = Queue(np.array([3, 5, 8]), np.array([9.0, 4.0, 2.0]), np.zeros(3, bool))
    assert not queue.would_lead(queue.pop(), 3.0)
    queue.push(3, 3.0)
    assert list(iter(queue.pop, None)) == [5, 3, 8]
