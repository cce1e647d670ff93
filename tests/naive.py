"""The searches written straight from the thesis and the manual, refitting everything.

Shares no code.
"""

import itertools
import math

import numpy as np
import pandas as pd
from scipy import stats


def log_star(i):
    total = 0.0
    while (i := math.log2(i)) > 0:
        total += i
    return total


def subset_cost(k, total):
    constant = math.log2(sum(2 ** -log_star(i) for i in range(1, total + 1)))
    return log_star(k) + constant + math.log2(math.comb(total, k))


def row_costs(code, h, c):
    if code == "full":
        return {h: c * h}
    return {k: subset_cost(k, h) + c * k for k in range(1, h + 1)}


class Data:
    def __init__(self, x, y, z=None):
        x = x.fillna(x.mean()).loc[:, x.nunique() > 1]
        self.features, self.responses = list(x), list(y)
        self.x, self.y = x.to_numpy(float), y.to_numpy(float)
        self.base = np.column_stack([np.ones(len(x))] + ([] if z is None else [z]))
        self.seen = ~np.isnan(self.y)
        self.n = [seen.sum() - np.linalg.matrix_rank(self.base[seen]) + 1 for seen in self.seen.T]
        self.m, self.h = self.x.shape[1], self.y.shape[1]

    def residual(self, r, chosen):
        design = np.column_stack([self.base, self.x[:, chosen]])[self.seen[:, r]]
        y = self.y[self.seen[:, r], r]
        return y - design @ np.linalg.lstsq(design, y, rcond=None)[0]

    def r2(self, r, chosen):
        before = (self.residual(r, chosen) ** 2).sum()
        return np.array(
            [1 - (self.residual(r, [*chosen, j]) ** 2).sum() / before for j in range(self.m)]
        )

    def gains(self, r, chosen):
        return self.n[r] / (2 * math.log(2)) * self.r2(r, chosen)

    def named(self, pairs):
        return {(self.features[j], self.responses[r]) for j, r in pairs}


def first_best(values):
    return next(at for at, value in enumerate(values) if value >= max(values) - 1e-9)


def best_subset(gains, costs):
    order = np.argsort(-gains, kind="stable")
    totals = np.cumsum(gains[order])
    k = max(costs, key=lambda k: totals[k - 1] - costs[k])
    return totals[k - 1] - costs[k], order[:k]


def select(data, code, c=2.0, prefilter=None):
    """The pairs, and the bits of each step."""
    chosen, steps = [[] for _ in range(data.h)], []
    if code in ("ric", "aic", "bic"):
        for r in range(data.h):
            cost = {
                "ric": math.log2(data.m) + c,
                "aic": 1 / math.log(2),
                "bic": math.log2(data.n[r]) / 2,
            }[code]
            while len(chosen[r]) < data.n[r] - 2 and max(gains := data.gains(r, chosen[r])) > cost:
                chosen[r].append(first_best(gains))
                steps.append(max(gains) - cost)
    else:
        costs, entered = row_costs(code, data.h, c), set()
        gains = np.column_stack([data.gains(r, []) for r in range(data.h)])
        while True:
            allowed = [
                j
                for j in np.argsort(-gains.sum(axis=1).round(9), kind="stable")
                if j not in entered
            ]
            allowed = sorted(allowed[:prefilter])
            options = [best_subset(gains[j], costs) for j in allowed]
            at = first_best([bits for bits, _ in options])
            if options[at][0] <= math.log2(data.m):
                break
            entered.add(allowed[at])
            steps.append(options[at][0] - math.log2(data.m))
            for r in options[at][1]:
                chosen[r].append(allowed[at])
                gains[:, r] = data.gains(r, chosen[r])
    return data.named((j, r) for r in range(data.h) for j in chosen[r]), steps


def select_with_covariance(data, code, diagonal_weight):
    """For complete data. `diagonal_weight` is a function of the standardised residuals."""
    chosen, costs, entered = [[] for _ in range(data.h)], row_costs(code, data.h, 2.0), set()
    while True:
        now = np.column_stack([data.residual(r, chosen[r]) for r in range(data.h)])
        full = now.T @ now / len(now)
        weight = diagonal_weight(now / now.std(axis=0))
        inverse = np.linalg.inv(weight * np.diag(np.diag(full)) + (1 - weight) * full)

        def length(residuals, inverse=inverse):
            return np.einsum("ir,rs,is->", residuals, inverse, residuals) / (2 * math.log(2))

        best = (math.log2(data.m), None, None)
        for j in set(range(data.m)) - entered:
            refitted = np.column_stack([data.residual(r, [*chosen[r], j]) for r in range(data.h)])
            subset = []
            for k in range(1, data.h + 1):
                trials = {
                    r: length(np.where(np.isin(range(data.h), [*subset, r]), refitted, now))
                    for r in range(data.h)
                    if r not in subset
                }
                subset.append(min(trials, key=trials.get))
                saved = length(now) - trials[subset[-1]] - costs.get(k, math.inf)
                if saved > best[0] + 1e-9:
                    best = (saved, j, list(subset))
        if best[1] is None:
            return data.named((j, r) for r in range(data.h) for j in chosen[r])
        entered.add(best[1])
        for r in best[2]:
            chosen[r].append(best[1])


def kept_features(saved, step_up):
    m = len(saved)
    if not step_up:
        return np.flatnonzero(saved > math.log2(m))
    order = np.argsort(-saved, kind="stable")
    net = [0] + [
        saved[order[:q]].sum() - subset_cost(q, m) for q in range(1, (saved > 0).sum() + 1)
    ]
    return order[: np.argmax(net)]


def mic_scan(data, method, code):
    gains = np.column_stack([data.gains(r, []) for r in range(data.h)])
    if code == "ric":
        return data.named(
            (j, r)
            for r in range(data.h)
            for j in kept_features(gains[:, r] - 2, method == "bh-mic")
        )
    costs = row_costs(code, data.h, 2.0)
    options = [best_subset(row, costs) for row in gains]
    kept = kept_features(np.array([bits for bits, _ in options]), method == "bh-mic")
    return data.named((j, r) for j in kept for r in options[j][1])


def p_values(data):
    """Features by responses."""
    columns = [
        stats.f.sf((n - 2) * (r2 := data.r2(r, [])) / (1 - r2), 1, n - 2)
        for r, n in enumerate(data.n)
    ]
    return pd.DataFrame(np.column_stack(columns), data.features, data.responses)


def weight_with_gaps(x, y, z, others, name, chances):
    """A marker's likelihood in the lead's place, averaged over every way to fill its 0/1 calls."""
    gaps, total = np.flatnonzero(x[name].isna()), 0.0
    filled = x[[*others, name]].fillna(x.mean())
    for calls in itertools.product((0.0, 1.0), repeat=gaps.size):
        filled.iloc[gaps, -1] = calls
        data = Data(filled, y, z)
        rss = (data.residual(0, list(range(len(others) + 1))) ** 2).sum()
        prior = math.prod(np.where(calls, chances[gaps], 1 - chances[gaps]))
        total += prior * rss ** -((data.n[0] - 2 - len(others)) / 2)
    return total
