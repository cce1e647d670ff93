"""The mixed model for many samples, with no memory in n² and no step in n³.

Under V = I + gK a marker's score is x'u, with u = inv(V) y: the response less its BLUP. Its
variance x' inv(V) x is nearly the same multiple gamma of x'x for every marker (Svishcheva et al.
2012; Loh et al. 2015). So u is searched as if its noise were independent, with the number of
samples that gives the score its right variance.

That would fail for a large effect Xb, since inv(V) X is not a multiple of X, and the difference
would show at other markers. So u = inv(V) (y - Xb) + gamma Xb, with the b of the last fit. When b
no longer changes, it is that of generalised least squares. Its variance is then that of the
marker's own x' inv(V) x, which is worked out for the chosen markers alone.

K = Z'Z is made from a sample of the markers, and solved in their space. With A = inv(I/g + ZZ'),
the ridge coefficients b = A Z y lose chromosome c by b - A[:, c] inv(A[c, c]) b[c], and the
diagonal of inv(A[c, c]) - I/g holds x' inv(V) x for that chromosome's markers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from micbio.core.lazy import lazy
from micbio.core.model.heritability import KNOTS, Likelihood
from micbio.core.model.noise import Noise, Targets
from micbio.core.model.responses import Responses, restricted
from micbio.core.model.spectrum import Spectrum
from micbio.core.numeric import EXACT, Flags, Floats, Ints

_FILLINGS = 8
_LEAST_RATIO = 1e-3


def likelihood(spectrum: Spectrum, responses: Responses, rows: Floats) -> Likelihood:
    """Of the heritability of `rows`.

    To lack a share of the samples shrinks K's eigenvalues by it.
    """
    dimensions, squares = rows.shape[1] - len(responses.patterns.basis), spectrum.scores(rows) ** 2
    total = np.maximum(np.einsum("rn,rn->r", rows, rows), EXACT)
    seen, at_knots = responses.observed.mean(axis=1, keepdims=True), []
    for ratio in np.exp(KNOTS):
        variance = ratio * seen * spectrum.values
        left = np.maximum(1 - (squares * variance / (1 + variance)).sum(axis=1) / total, EXACT)
        at_knots.append(-0.5 * (np.log1p(variance).sum(axis=1) + dimensions * np.log(left)))
    return Likelihood(np.transpose(at_knots))


@dataclass(frozen=True)
class Approximate(Noise):
    spectrum: Spectrum
    ratio: Floats  # g of each response
    loco: Ints | None = None  # of each feature
    whitens = False

    @staticmethod
    def of(spectrum: Spectrum, responses: Responses, heritability: Floats) -> Approximate:
        return Approximate(
            responses, spectrum, np.maximum(heritability / (1 - heritability), _LEAST_RATIO)
        )

    @property
    def n_locos(self) -> int:
        return 1 if self.loco is None else int(self.loco.max()) + 1

    @property
    def metric(self) -> object:
        return self.n_locos

    def locos(self, columns: Ints) -> Ints:
        return super().locos(columns) if self.loco is None else self.loco[columns]

    def targets(self, loco: int) -> Targets:
        h = self.responses.h
        return Targets._make(field[loco * h : (loco + 1) * h] for field in self.all_targets[0])

    def shuffled(self, order: Ints) -> Noise:
        white = self.targets(self.n_locos - 1).rows[:, order]
        white -= white @ self.responses.patterns.basis.T @ self.responses.patterns.basis
        return Noise(self.responses.with_values(white))

    @lazy
    def all_targets(self) -> tuple[Targets, Floats]:
        responses, spectrum, h, vectors = (
            self.responses,
            self.spectrum,
            self.responses.h,
            self._unit_vectors,
        )
        assert spectrum.rows is not None
        rest = self.without_effects(responses.rows)
        damping, root = 1 / (1 / self.ratio[:, None] + spectrum.values), np.sqrt(spectrum.weight)
        for _ in range(0 if responses.complete else _FILLINGS):
            fitted = spectrum.vectors(spectrum.scores(rest) * spectrum.values * damping)
            rest = np.where(responses.observed, rest, fitted)
        values, n = np.tile(rest, (self.n_locos, 1)), np.tile(responses.n, self.n_locos)
        ridge = (spectrum.rows.products(rest) * root).astype(np.float32) @ vectors
        ridge = np.tile(ridge * damping.astype(np.float32), (self.n_locos, 1))
        home, gamma = self.locos(spectrum.block.feature), np.empty(n.size)
        for loco in range(self.n_locos):
            own = vectors[home == loco] if loco < self.n_locos - 1 else vectors[:0]
            for ratio in np.unique(self.ratio) if len(own) else ():
                mine, scaled = (
                    loco * h + np.flatnonzero(self.ratio == ratio),
                    own * damping[self.ratio == ratio][0].astype(np.float32),
                )
                ridge[mine] -= np.linalg.solve(scaled @ own.T, own @ ridge[mine].T).T @ scaled
            gamma[loco * h : (loco + 1) * h] = self._gamma(
                vectors, home == loco if len(own) else None
            )
        white = spectrum.rows.combine(ridge @ vectors.T * root)
        np.subtract(values, white, out=white)
        white = restricted(white, np.tile(responses.pattern, self.n_locos), responses.patterns)
        squares = np.maximum(np.einsum("un,un->u", white, white), EXACT)
        count = n * squares / (gamma * np.maximum(np.einsum("un,un->u", white, values), EXACT))
        if (effects := self.effects) is not None:
            unit, pattern = effects.loco * h + effects.response, responses.pattern[effects.response]
            taken = np.tile(np.bincount(effects.response, effects.n_coefficients, h), self.n_locos)
            taken[unit] -= effects.n_coefficients
            count *= np.maximum(1 - taken / n, 0.1)  # the other chromosomes' effects took these
            own = restricted(effects.vectors, pattern, responses.patterns)
            white[unit] += own * (gamma[unit] / responses.scale[effects.response])[:, None]
            squares = np.maximum(np.einsum("un,un->u", white, white), EXACT)
        white /= np.sqrt(squares)[:, None]
        scale = np.tile(responses.scale, self.n_locos) * np.sqrt(squares) / gamma
        kind = np.tile(responses.pattern, self.n_locos)
        return Targets(white, scale, np.maximum(count, 3).astype(np.int64), kind), white

    def exact_shares(self, rows: Floats, loco: int) -> Floats:
        """Unit rows by responses: each one's own x' inv(V) x, over the gamma that stands for it."""
        spectrum, vectors, h = self.spectrum, self._unit_vectors, self.responses.h
        assert spectrum.rows is not None
        along = (spectrum.rows.products(rows) * np.sqrt(spectrum.weight)).astype(
            np.float32
        ) @ vectors
        left_out = self.locos(spectrum.block.feature) == loco
        own, exact = vectors[left_out & (loco < self.n_locos - 1)], np.empty((len(rows), h))
        for ratio in np.unique(self._seen_ratios):
            damping = (1 / (1 / ratio + spectrum.values)).astype(np.float32)
            shared = own @ (along * damping).T
            back = (shared * np.linalg.solve(own * damping @ own.T, shared)).sum(axis=0)
            exact[:, self._seen_ratios == ratio] = (1 - along**2 @ damping + back)[:, None]
        return np.maximum(exact, _LEAST_RATIO) / self._gamma(
            vectors, left_out if len(own) else None
        )

    @property
    def _seen_ratios(self) -> Floats:
        return self.ratio * np.round(self.responses.observed.mean(axis=1), 1).clip(0.05)

    @property
    def _unit_vectors(self) -> Floats:
        """The eigenvectors of ZZ', markers by axes."""
        spectrum = self.spectrum
        vectors = spectrum.turn.T * np.sqrt(spectrum.values).astype(np.float32)
        vectors /= np.sqrt(spectrum.weight).astype(np.float32)[:, None]
        return vectors

    def _gamma(self, vectors: Floats, left_out: Flags | None) -> Floats:
        """By response, one standard deviation above the markers' mean, to be on the safe side.

        Where nothing is `left_out`, each marker is left out of K for itself alone.
        """
        spectrum, ratios = self.spectrum, self._seen_ratios
        some = slice(None, None, 1 + len(vectors) // 300) if left_out is None else left_out
        own, gamma = vectors[some], np.empty(ratios.size)
        for ratio in np.unique(ratios):
            scaled = own / (1 / ratio + spectrum.values).astype(np.float32)
            if left_out is None:
                diagonal = 1 / np.einsum("jk,jk->j", scaled, own, dtype=float)
            else:
                diagonal = np.linalg.inv((scaled @ own.T).astype(float)).diagonal()
            each = (diagonal - 1 / ratio) / spectrum.weight[some]
            gamma[ratios == ratio] = np.clip(each.mean() + each.std(), 0.01, 1.0)
        return gamma

    def leaving_out(self, loco: Ints) -> Approximate:
        return replace(self, loco=loco)
