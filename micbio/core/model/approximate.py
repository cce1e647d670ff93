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

The markers that were not sampled add to the likeness of relatives too. With K* the kinship of all,
a score's true variance is w'(I + gK*) w for w = inv(V) x, and some spare markers show how much
more that is. It comes from the genotypes and g alone, so no true effect can pass for it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from micbio.core.lazy import lazy
from micbio.core.model.heritability import KNOTS, Likelihood, on_axes
from micbio.core.model.noise import Noise, Targets
from micbio.core.model.responses import Responses, restricted
from micbio.core.model.spectrum import Spectrum
from micbio.core.numeric import EXACT, Floats, Ints, slices

_FILLINGS, _GAMMA_MARKERS, _PROBES = 8, 300, 16
_LEAST_RATIO, _TERMS_AT_ONCE = 1e-3, 256


def likelihood(spectrum: Spectrum, responses: Responses, rows: Floats) -> Likelihood:
    """Of the heritability of `rows`.

    To lack a share of the samples shrinks K's eigenvalues by it.
    """
    dimensions, squares = rows.shape[1] - len(responses.patterns.basis), spectrum.scores(rows) ** 2
    squares /= np.maximum(np.einsum("rn,rn->r", rows, rows), EXACT)[:, None]
    seen = responses.observed.mean(axis=1, keepdims=True)
    at_knots = [on_axes(spectrum.values, squares, dimensions, g * seen) for g in np.exp(KNOTS)]
    return Likelihood(np.transpose(at_knots))


@dataclass(frozen=True)
class _Known:
    """By chromosome: what stays the same when the effects are fitted again."""

    inverses: dict[tuple[int, float], Floats] = field(default_factory=dict)  # inv(A[c, c]), by g
    unsampled: dict[float, float] = field(default_factory=dict)  # by g alone
    gammas: dict[int, Floats] = field(default_factory=dict)
    shares: dict[Hashable, Floats] = field(default_factory=dict)  # by term


@dataclass(frozen=True)
class Approximate(Noise):
    spectrum: Spectrum
    ratio: Floats  # g of each response
    loco: Ints | None = None  # of each feature
    known: _Known = field(default_factory=_Known, kw_only=True)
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

    def take(self, responses: Ints) -> Noise:
        some = super().take(responses)
        assert isinstance(some, Approximate)
        known = _Known(self.known.inverses, self.known.unsampled)
        return replace(some, ratio=self.ratio[responses], known=known)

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
        responses, spectrum, h = self.responses, self.spectrum, self.responses.h
        rest = self.without_effects(responses.rows)
        damping, root = 1 / (1 / self.ratio[:, None] + spectrum.values), np.sqrt(spectrum.values)
        for _ in range(0 if responses.complete else _FILLINGS):
            fitted = spectrum.vectors(spectrum.scores(rest) * spectrum.values * damping)
            rest = np.where(responses.observed, rest, fitted)
        values, n = np.tile(rest, (self.n_locos, 1)), np.tile(responses.n, self.n_locos)
        ridge = spectrum.scores(rest) * root * damping
        ridge = np.vstack([self._without(loco, ridge, self.ratio) for loco in range(self.n_locos)])
        gamma = np.concatenate([self._gamma(loco) for loco in range(self.n_locos)])
        white = spectrum.vectors(ridge * root)
        np.subtract(values, white, out=white)
        white = restricted(white, np.tile(responses.pattern, self.n_locos), responses.patterns)
        squares = np.maximum(np.einsum("un,un->u", white, white), EXACT)
        count = n * squares / (gamma * np.maximum(np.einsum("un,un->u", white, values), EXACT))
        count /= np.tile(self._unsampled(), self.n_locos)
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

    def _without(self, loco: int, ridge: Floats, ratios: Floats) -> Floats:
        """Rows of ridge coefficients, each at its own g, as they are without a loco's markers."""
        own, ridge = self._left_out(loco), ridge.copy()
        for ratio in np.unique(ratios).tolist():
            back = ridge[ratios == ratio] @ own.T @ self._inverse(loco, ratio, own)
            ridge[ratios == ratio] -= back @ own / (1 / ratio + self.spectrum.values)
        return ridge

    def _unsampled(self) -> Floats:
        """By response, the variance of a score under K*, over that under K."""
        spectrum, spare, ratios = self.spectrum, self.spectrum.spare, self._seen_ratios
        if spare is None or self.n_locos == 1:
            return np.ones(ratios.size)
        assert spectrum.rows is not None
        loco = int(np.bincount(self.locos(spectrum.block.feature))[: self.n_locos - 1].argmax())
        markers, root = self._markers(loco), np.sqrt(spectrum.values)
        x = spectrum.rows[markers[:: 1 + markers.size // _PROBES]]
        elsewhere = self.locos(spare.feature) != loco
        dimensions = x.shape[1] - len(self.responses.patterns.basis)
        for ratio in set(ratios.tolist()) - self.known.unsampled.keys():
            ridge = spectrum.scores(x) * root / (1 / ratio + spectrum.values)
            w = x - spectrum.vectors(self._without(loco, ridge, np.full(len(x), ratio)) * root)
            along = spare.rows.products(w)[:, elsewhere] ** 2
            true = (w * w).sum() + ratio * dimensions * along.sum() / spare.feature.size
            self.known.unsampled[ratio] = 1 + spare.share * max(true / (w * x).sum() - 1, 0.0)
        return np.array([self.known.unsampled[ratio] for ratio in ratios.tolist()])

    def exact_shares(
        self, names: list[Hashable], read: Callable[[Ints], Floats], locos: Ints
    ) -> Floats:
        """Terms by responses: each one's own x' inv(V) x, over the gamma that stands for it.

        `read` gives the unit rows of some of them, by their places among the `names`.
        """
        known = self.known.shares
        new = np.flatnonzero([name not in known for name in names])
        for some in (new[span] for span in slices(new.size, _TERMS_AT_ONCE)):
            scores = self.spectrum.scores(read(some))
            for loco in np.unique(locos[some]).tolist():
                mine = locos[some] == loco
                found = self._variances(scores[mine], loco) / self._gamma(loco)
                known.update(zip((names[at] for at in some[mine]), found, strict=True))
        return np.array([known[name] for name in names])

    def _variances(self, scores: Floats, loco: int) -> Floats:
        values, own = self.spectrum.values, self._left_out(loco)
        along = (scores * np.sqrt(values)).astype(np.float32)
        exact = np.empty((len(scores), self.responses.h))
        for ratio in np.unique(self._seen_ratios).tolist():
            damping = (1 / (1 / ratio + values)).astype(np.float32)
            shared = along @ (own * damping).T
            back = (shared @ self._inverse(loco, ratio, own) * shared).sum(axis=1)
            exact[:, self._seen_ratios == ratio] = (1 - along**2 @ damping + back)[:, None]
        return np.maximum(exact, _LEAST_RATIO)

    @property
    def _seen_ratios(self) -> Floats:
        return self.ratio * np.round(self.responses.observed.mean(axis=1), 1).clip(0.05)

    def _markers(self, loco: int) -> Ints:
        """Those of K that the loco leaves out."""
        own = self.locos(self.spectrum.block.feature) == loco
        return np.flatnonzero(own & (loco < self.n_locos - 1))

    def _left_out(self, loco: int) -> Floats:
        return self._eigenvectors(self._markers(loco))

    def _eigenvectors(self, markers: Ints) -> Floats:
        """Some rows of those of ZZ', markers by axes."""
        spectrum = self.spectrum
        rows = spectrum.turn[:, markers].T * np.sqrt(spectrum.values).astype(np.float32)
        return np.asarray(rows / np.sqrt(spectrum.weight[markers, None]), np.float32)

    def _inverse(self, loco: int, ratio: float, own: Floats) -> Floats:
        if (loco, ratio) not in self.known.inverses:
            scaled = own / (1 / ratio + self.spectrum.values).astype(np.float32)
            inverse = np.linalg.inv((scaled @ own.T).astype(float))
            self.known.inverses[loco, ratio] = inverse.astype(np.float32)
        return self.known.inverses[loco, ratio]

    def _gamma(self, loco: int) -> Floats:
        """By response, one standard deviation above the markers' mean, to be on the safe side.

        Where nothing is left out, each marker is left out of K for itself alone.
        """
        if loco in self.known.gammas:
            return self.known.gammas[loco]
        spectrum, ratios, left_out = self.spectrum, self._seen_ratios, self._markers(loco)
        count = spectrum.weight.size
        some = left_out if left_out.size else np.arange(0, count, 1 + count // _GAMMA_MARKERS)
        own, gamma = self._eigenvectors(some), np.empty(ratios.size)
        for ratio in np.unique(ratios).tolist():
            if left_out.size:
                diagonal = self._inverse(loco, ratio, own).diagonal()
            else:
                diagonal = 1 / (own**2 @ (1 / (1 / ratio + spectrum.values)))
            each = (diagonal - 1 / ratio) / spectrum.weight[some]
            gamma[ratios == ratio] = np.clip(each.mean() + each.std(), 0.01, 1.0)
        self.known.gammas[loco] = gamma
        return gamma

    def leaving_out(self, loco: Ints) -> Approximate:
        return replace(self, loco=loco, known=_Known())
