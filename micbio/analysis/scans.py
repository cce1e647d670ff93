"""The scan that a method names, as one function from responses to what it finds."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from micbio.analysis.found import Found
from micbio.analysis.work import Analysis
from micbio.core.fit.background import Settled
from micbio.core.fit.model import Model
from micbio.core.infer.adjust import Adjuster, BuiltinAdjuster
from micbio.core.infer.cis import CisScanner
from micbio.core.infer.marginal import p_scan, storey_scan
from micbio.core.infer.tests import test_model
from micbio.core.model.likelihood import thesis_bits
from micbio.core.model.noise import Noise
from micbio.core.model.responses import Responses
from micbio.core.numeric import Floats
from micbio.core.thesis.codes import Adaptive, Code, Full, Partial, Ric
from micbio.core.thesis.scans import mic_scan
from micbio.errors import InputError


def scanner(
    work: Analysis, code: Code | None, adjust: Adjuster
) -> Callable[[Responses | Noise], Settled[Found]]:
    if work.options["engine"] == "builtin":  # R cannot be called from several threads
        adjust = BuiltinAdjuster()
    if work.options["method"] == "cis":
        if work.windows is None:
            raise InputError(f"The cis scan needs windows. {work.problem.places.why}")
        cis = CisScanner(work.features, work.windows, work.options["alpha"])
        if not cis.columns.size:
            raise InputError(
                f"No feature lies within {work.problem.places.window:,.0f} of any response's gene. "
                "Check that both use one assembly, or widen cis_window."
            )
        return partial(_cis, work, cis)
    if isinstance(code, Adaptive):
        return partial(calibrated, work, code, work.options["alpha"])
    return partial(_marginal, work, code, adjust)


def selector(work: Analysis, code: Code) -> Callable[[Responses | Noise], Settled[Found]]:
    return partial(_selected, work, code)


def _selected(work: Analysis, code: Code, responses: Responses | Noise) -> Settled[Found]:
    settled = work.search(code, responses)
    model, found = settled.found, _of_model(settled.found)
    feature = model.pool.block.feature[model.loci.terms]
    saved = np.bincount(feature, model.bits_saved, work.features.status.size).astype(float)
    return settled.with_found(found._replace(saved=saved))


def calibrated(
    work: Analysis, code: Code, alpha: float, responses: Responses | Noise
) -> Settled[Found]:
    settled = work.search(code, responses, alpha)
    model, found = settled.found, _of_model(settled.found)
    assert found.tested is not None
    found.statistics["q_value"] = model.evidence(found.tested.term, found.pairs.response)[1]
    return settled.with_found(found)


def _of_model(model: Model) -> Found:
    tested = test_model(model)
    statistics = {"bits": tested.bits, "p_value": tested.pairs.p}
    if model.posterior is not None:
        statistics["probability"] = model.evidence(tested.term, tested.pairs.response)[0]
    return Found(tested.pairs, statistics, None, tested, model.fits, model)


def _cis(work: Analysis, cis: CisScanner, responses: Responses | Noise) -> Settled[Found]:
    settled = cis.run(responses, work.noise_options)
    scan = settled.found
    hit = scan.hit[np.argsort(scan.leads.pairs.column[scan.hit], kind="stable")]
    leads = scan.leads.pairs.take(hit)
    fits, tested = cis.plain_tests(leads.column, leads.response, settled.noise, together=False)
    statistics = {
        "bits": tested.bits,
        "p_value": tested.pairs.p,
        "q_value": scan.q[hit],
        "p_gene": scan.p_gene[hit],
        "n_tests": scan.tests[hit],
    }
    signals = partial(cis.signals, settled)
    return settled.with_found(Found(tested.pairs, statistics, None, tested, fits, None, signals))


def _marginal(
    work: Analysis, code: Code | None, adjust: Adjuster, responses: Responses | Noise
) -> Settled[Found]:
    settled, saved = _marginal_noise(work, responses), None
    method, alpha, noise = work.options["method"], work.options["alpha"], settled.noise
    if isinstance(code, Partial | Full | Ric):
        pairs, saved = mic_scan(work.features, noise, code, method == "bh-mic")
        q: Floats = np.full(pairs.p.size, np.nan)
    elif method == "storey-matrix":
        pairs, q = storey_scan(work.features, noise, alpha, adjust)
    else:
        name = method.removesuffix("-matrix")
        pairs, q = p_scan(work.features, noise, name, name != method, alpha, adjust)
    bits = thesis_bits(pairs.r2, noise.responses.n[pairs.response])
    return settled.with_found(Found(pairs, {"bits": bits, "p_value": pairs.p, "q_value": q}, saved))


def _marginal_noise(work: Analysis, responses: Responses | Noise) -> Settled[None]:
    """With kinship alone this is the usual mixed model: REML under the null, no feature held."""
    if isinstance(responses, Noise):
        return Settled(None, responses, None)
    (given, n_factors), relatives = (
        work.given_other_responses(responses),
        work.noise_options.relatives,
    )
    assert not isinstance(given, Noise)
    if relatives is None:
        return Settled(None, Noise(given), None, n_factors)
    total = relatives.total(given)
    mixed = relatives.whole(given, total.estimate()[0])
    return Settled(None, relatives.by_loco(mixed), None if n_factors else total, n_factors)
