"""The default scan, from the data to `q_value`, in dense NumPy as docs/methods.md gives it.

It shares no code with micbio. It is for complete data with unrelated samples, unlinked features of
one column, and far fewer responses than samples. Effects lie on a grid, so it has no closed forms.
"""

import numpy as np
from scipy import special, stats

SCALES, SCALE_WEIGHTS = np.array([1.5, 3, 6, 15, 45]), np.array([0.2, 0.45, 0.22, 0.09, 0.04])
POWERS, LEAST_LOCI, PSEUDO, SHIFT = (0, 0.25, 0.5, 1), 10, 2, 0.05
B = np.arange(-30, 30, 0.1) + 0.05
SLABS = 0.1 * (B / SCALES[:, None]) ** 2 * stats.norm.pdf(B, 0, SCALES[:, None])


def residual(y, x):
    design = np.column_stack([np.ones(len(y)), x])
    return y - design @ np.linalg.lstsq(design, y, rcond=None)[0]


def scores(x, y, model):
    """Features by responses: the signed root of the likelihood ratio, given the other loci."""
    z = np.empty(model.shape)
    for j, r in np.ndindex(*model.shape):
        others = x[:, model[:, r] & (np.arange(len(model)) != j)]
        rho = np.corrcoef(residual(x[:, j], others), residual(y[:, r], others))[0, 1]
        z[j, r] = np.sign(rho) * np.sqrt(-(len(y) - 2.5 - others.shape[1]) * np.log(1 - rho**2))
    return z


def factor_analysis(residuals):
    """Λ and D, with Λ' inv(D) Λ diagonal."""
    (n, h), sample = residuals.shape, np.corrcoef(residuals.T)
    unique = np.ones(h)
    for _ in range(8):
        values, vectors = np.linalg.eigh(sample / np.sqrt(np.outer(unique, unique)))
        values, vectors, k = values[::-1], vectors[:, ::-1], 0
        while k < h - 1:
            a, b = np.sqrt(h - k), np.sqrt(n - 1 - k)
            edge = (a + b) ** 2 + 3 * (a + b) * (1 / a + 1 / b) ** (1 / 3)
            if values[k] <= edge * values[k:].mean() / (n - 1 - k):
                break
            k += 1
        excess = values[:k] - values[k:].mean()
        loadings = np.sqrt(unique)[:, None] * vectors[:, :k] * np.sqrt(excess)
        before, unique = unique, np.maximum(1 - (loadings**2).sum(axis=1), 0.05)
        if np.abs(np.log(unique / before)).max() < 0.1:
            break
    return loadings @ np.linalg.eigh(loadings.T / unique @ loadings)[1], unique


def density(z, covariance):
    return stats.multivariate_normal.logpdf(z, cov=covariance)


def subsets(z, R, slab, shares, weights):
    """The log Bayes factor of each share; and, given this pattern, each effect's posterior on B."""
    h, site, spread = len(z), np.zeros(len(z)), 20.0 * (z**2 > 9)
    for _ in range(30):
        precision = np.linalg.inv(R + np.diag(spread))
        u = site + precision @ (z - site) / np.diag(precision)
        c = 1 / np.diag(precision) - spread
        ratio = np.exp((2 * u[:, None] - B) * B / (2 * c[:, None]))
        odds = np.outer(shares / (1 - shares), ratio @ slab)
        some, none = np.prod(1 + odds, axis=1) - 1, (1 - shares) ** h
        log_bf = np.log(some * none / (1 - none))
        # The sites' evidence, with each site exchanged for the prior that it stands for.
        log_bf += density(z - site, R + np.diag(spread)) - density(z, R)
        log_bf += density(u, np.diag(c)) - density(u - site, np.diag(c + spread))
        by_share = special.softmax(log_bf + np.log(weights))
        included = (by_share * (1 + 1 / some)) @ (odds / (1 + odds))
        posterior = (included / (ratio @ slab))[:, None] * ratio * slab
        mean = posterior @ B
        kept = np.clip((posterior @ B**2 - mean**2) / c, 0, 0.98)
        site += ((mean - kept * u) / (1 - kept) - site) / 2
        spread += (c * kept / (1 - kept) - spread) / 2
    return log_bf, posterior


def along_factors(z, R, loadings):
    """For each scale and power: the log Bayes factor, and the effects' means and deviations."""
    g, axes = np.linalg.eigh(loadings.T @ np.linalg.solve(R - loadings @ loadings.T, loadings))
    loadings = loadings @ axes
    for scale in SCALES:
        for power in POWERS:
            a = g / (1 + g) * g**power
            prior = loadings * (3 * scale**2 * a / a.sum() * (1 + g) / g) @ loadings.T
            gain = prior @ np.linalg.inv(R + prior)
            sd = np.sqrt(np.diag(prior - gain @ prior))
            yield density(z, R + prior) - density(z, R), gain @ z, sd


def with_shift(z, R, loadings, sizes):
    """What the chance of an effect on the factors adds to a subset's log Bayes factor and pairs."""
    outside = np.maximum(1 - sizes.sum(axis=1), 1e-6)
    wider = R + np.diag(np.diag(R - loadings @ loadings.T) * (1 / outside - 1))
    log_bf, mean, sd = map(np.array, zip(*along_factors(z, wider, loadings), strict=True))
    joint = SHIFT * np.repeat(SCALE_WEIGHTS, len(POWERS)) / len(POWERS) * np.exp(log_bf)
    chance = joint / (joint.sum() + 1 - SHIFT)
    up, down = (chance @ special.ndtr((sign * mean - 1) / sd) * outside for sign in (1, -1))
    return np.log(joint.sum() + 1 - SHIFT), chance @ mean, up, down


def locus(z, R, loadings, slab, shares, weights):
    """By variant: the log Bayes factor; and by response, the mean effect and P(real, each sign)."""
    log_bf, sizes = subsets(z, R, slab, shares, weights[: shares.size])
    rows = [(one, sizes @ B, sizes @ (B > 0), sizes @ (B < 0)) for one in log_bf]
    if loadings.size:
        added = with_shift(z, R, loadings, sizes)
        rows = [tuple(a + b for a, b in zip(row, added, strict=True)) for row in rows]
        for one, mean, sd in along_factors(z, R, loadings):
            rows.append((one, mean, special.ndtr((mean - 1) / sd), special.ndtr((-mean - 1) / sd)))
        joint = np.exp((2 * z[:, None] - B) * B / 2) * slab / len(z)  # the leader, and its effect
        effect, least = R[:, :, None] * B, 1 - np.eye(len(z))[:, :, None]
        each = ((joint * one).sum((1, 2)) for one in (effect, effect > least, effect < -least))
        rows.append((np.log(joint.sum()), *(one / joint.sum() for one in each)))
    return *map(np.array, zip(*rows, strict=True)), sizes


def learned(counts, start):
    return (counts + PSEUDO * start / start.sum()) / (counts.sum() + PSEUDO)


def scan(x, y, rounds=5):
    """`probability` and `q_value`, features by responses."""
    m, h = x.shape[1], y.shape[1]
    shares = np.r_[0.02 / h, 0.5 ** np.arange(int(np.log2(h / 1.5)), 0, -1), 0.75, 0.97]
    sparse, dense = 1 / np.arange(1, shares.size + 1), np.repeat(SCALE_WEIGHTS, len(POWERS))
    start = np.r_[sparse / sparse.sum(), dense / dense.sum() / 2, 0.5]
    model, variants, scales = np.zeros((m, h), bool), np.zeros(start.size), np.zeros(SCALES.size)
    for _ in range(rounds):
        residuals = np.column_stack([residual(y[:, r], x[:, model[:, r]]) for r in range(h)])
        loadings, unique = factor_analysis(residuals)
        R, z = loadings @ loadings.T + np.diag(unique), scores(x, y, model)
        used = slice(None if loadings.size else shares.size)
        by_scale = learned(scales, SCALE_WEIGHTS)
        by_scale[0] = min(by_scale[0], by_scale[1:].sum() / 4)
        by_scale = by_scale[:, None] / by_scale.sum() * SLABS
        slab, odds = by_scale.sum(axis=0), min(max(variants.sum(), LEAST_LOCI) / m, 1)
        counts, variants, scales = variants[used], 0 * variants, 0 * scales
        probability, is_locus = np.zeros((m, h)), np.zeros(m)
        # Only a feature with some sign of an effect is weighed.
        given = np.linalg.solve(R, z.T).T / np.sqrt(np.diag(np.linalg.inv(R)))
        for j in np.flatnonzero(np.maximum(z**2, given**2).max(axis=1) > 5):
            weights = learned(counts, start[used])
            log_bf, mean, up, down, sizes = locus(z[j], R, loadings, slab, shares, weights)
            for _ in range(2):  # the second time, with weights from the other loci alone
                joint = log_bf + np.log(weights * odds)
                posterior = np.exp(joint - np.logaddexp(0, special.logsumexp(joint)))
                weights = learned(np.maximum(counts - posterior, 0), start[used])
            probability[j] = np.where(posterior @ mean > 0, posterior @ up, posterior @ down)
            is_locus[j] = posterior.sum()
            variants[used] += posterior
            scales += posterior[: shares.size].sum() * (by_scale / slab) @ sizes.sum(axis=0)
        sure = is_locus > np.where(model.any(axis=1), 0.5, 0.9)
        model = sure[:, None] & (probability > np.where(model, 0.3, 0.6))
    order, q = np.argsort(-probability, axis=None), np.empty(m * h)
    q[order] = np.cumsum(1 - probability.ravel()[order]) / np.arange(1, m * h + 1)
    return probability, q.reshape(m, h)
