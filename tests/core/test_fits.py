"""Whatever moves are made and whichever gains are read, they are those of a naive refit."""

import numpy as np
import pytest

from micbio.core.design.groups import prepare_groups
from micbio.core.fit import loco
from micbio.core.fit.fits import Fits
from micbio.core.fit.pool import Held, Pool
from micbio.core.fit.scores import scores_around
from micbio.core.model.likelihood import gain
from micbio.core.model.noise import Noise
from micbio.core.model.responses import prepare_responses

N, M, H = 150, 700, 4


class Case:
    """Terms of one to three columns, and responses with gaps."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        widths, basis = rng.choice([1, 1, 1, 2, 3], M), np.full((1, N), N**-0.5)
        x, self.y = rng.normal(size=(widths.sum(), N)), rng.normal(size=(H, N))
        self.y[1:][rng.random((H - 1, N)) < 0.1] = np.nan
        self.terms = np.split(x, np.cumsum(widths)[:-1])
        self.noise = Noise(prepare_responses(self.y, basis))
        block = prepare_groups(x.copy(), widths, np.arange(M), basis)[0]
        self.pool = Pool([Held.of(block)], self.noise)

    def move(self, fits):
        terms, responses = fits.pairs()
        if terms.size > 20 * self.rng.random():
            at = self.rng.integers(terms.size)
            fits.toggle(terms[at], responses[at : at + 1])
        else:
            fits.toggle(self.rng.integers(M), np.flatnonzero(self.rng.random(H) < 0.6))

    def naive(self, fits, term, r):
        terms, responses = fits.pairs()
        others, seen = set(terms[responses == r]) - {term}, ~np.isnan(self.y[r])
        without = np.vstack([np.ones(N), *(self.terms[one] for one in others)])[:, seen]
        full = np.vstack([without, self.terms[term][:, seen]])
        before, after = (np.linalg.lstsq(x.T, self.y[r, seen])[1][0] for x in (without, full))
        return gain(before - after, before, 0, seen.sum() - len(full), len(self.terms[term]), True)


@pytest.mark.parametrize("seed, room", [(0, 1), (1, 512), (2, 512)])
def test_gains_follow_any_moves(seed, room, monkeypatch):
    monkeypatch.setattr(loco, "_STEPS", room)
    case = Case(seed)
    fits = Fits(case.pool, case.noise, True)
    for move in range(120):
        case.move(fits)
        term = case.rng.choice([case.rng.integers(M), *fits.pairs()[0][:1]])
        expected = [case.naive(fits, term, r) for r in range(H)]
        z = scores_around(fits, np.array([term]), np.arange(H), term)[0]
        if move % 25 == 24:
            assert fits.gains[term] == pytest.approx(expected, abs=1e-8)
        elif z.shape[1] == 1:  # a score has Bartlett's correction
            assert z[:, 0] ** 2 / (2 * np.log(2)) == pytest.approx(expected, rel=0.02, abs=1e-8)


def test_a_whole_model_enters_as_its_pairs_would_in_turn():
    case = Case(3)
    fits, (terms, responses) = Fits(case.pool, case.noise, True), case.rng.integers(H, size=(2, 30))
    fits.toggle(terms * 100 + case.rng.integers(3, size=30), responses)  # some come and go again
    for term in [*fits.pairs()[0], *range(0, M, 50)]:
        expected = [case.naive(fits, term, r) for r in range(H)]
        assert fits.gains[term] == pytest.approx(expected, abs=1e-8)


def test_a_rival_search_leaves_the_first_its_products():
    case = Case(0)
    first, rival = (Fits(case.pool, case.noise, True) for _ in range(2))
    for fits, moves in ((first, 30), (rival, 300), (first, 10)):
        for _ in range(moves):
            case.move(fits)
    for term in range(0, M, 50):
        expected = [case.naive(first, term, r) for r in range(H)]
        assert first.gains[term] == pytest.approx(expected, abs=1e-8)
