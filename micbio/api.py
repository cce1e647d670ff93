"""`select` and `scan`: input, aligned problem, noise model, search or scan, result."""

from __future__ import annotations

from typing import Any

from micbio.analysis import scans
from micbio.analysis.work import analysis
from micbio.core.posterior.sets import Posterior
from micbio.core.posterior.tests import test_model
from micbio.core.predict.estimates import estimate
from micbio.core.priors.costs import make_code
from micbio.options import MIC_METHODS, MODELLED_METHODS, takes
from micbio.problem.build import build_problem
from micbio.r.engines import choose_adjuster
from micbio.results import Scan, Selection, assemble


@takes("select")
def select(
    features: Any, responses: Any = None, covariates: Any = None, **options: Any
) -> Selection:
    """Choose which features act on which responses, as one sparse joint model.

    Parameters
    ----------
    features
        A DataFrame (samples in rows), array, sparse matrix, AnnData or path; or several, as a dict
        of named blocks or a MuData.
    responses, covariates
        Any of the single forms; or, with AnnData features, names of `obs` columns or of an `obsm`
        entry. Covariates may also name columns of the responses. An R/qtl cross brings its own
        responses. Samples are matched by ID.
    **options
        See the table of options.

    Examples
    --------
    >>> import micbio
    >>> cross = micbio.simulate.yeast_cross(random_state=0)
    >>> fit = micbio.select(cross.features, cross.responses)
    >>> fit.predict(cross.features).shape == cross.responses.shape
    True
    """
    code, modelled = (
        make_code(options["code"], options["coefficient_bits"]),
        options["code"] == "adaptive",
    )
    problem = build_problem(features, responses, covariates, options, modelled)

    with analysis(problem, options, modelled) as work:
        settled = work.search(code, problem.responses)
        model = settled.found
        work.warn_if_saturated(model)
        posterior, tested = Posterior.of(model), test_model(model)
        given = problem.responses, problem.values, problem.binomial
        estimates = estimate(model, posterior, tested, *given, work.ridge(settled))
        chance = work.shuffles(
            settled.noise, lambda shuffled: test_model(work.search(code, shuffled).found).pairs
        )
        used = {"coefficient_bits": getattr(code, "coefficient_bits", None)}
        run = work.record("select", settled, chance, used)
        return assemble.selection(run, model, posterior, tested, estimates)


@takes("scan")
def scan(features: Any, responses: Any = None, covariates: Any = None, **options: Any) -> Scan:
    """Test every pair of a feature and a response, or each gene against its nearby features.

    Parameters
    ----------
    features, responses, covariates
        As for `select`.
    **options
        See the table of options.

    Examples
    --------
    >>> import micbio
    >>> cross = micbio.simulate.yeast_cross(random_state=0)
    >>> hits = micbio.scan(cross.features, cross.responses, alpha=0.1)
    >>> bool(hits.pairs["q_value"].max() <= 0.1)
    True
    """
    method, modelled = options["method"], options["method"] in MODELLED_METHODS
    problem = build_problem(features, responses, covariates, options, modelled)
    thesis = method in MIC_METHODS
    name = (
        "adaptive" if method == "calibrated" else (options["code"] or "partial") if thesis else None
    )
    code = None if name is None else make_code(name, options["coefficient_bits"])
    tests = problem.features.shape[1] * (problem.responses.h if method.endswith("-matrix") else 1)
    adjust = choose_adjuster(options["engine"], method, tests)

    with analysis(problem, options, modelled) as work:
        test = scans.scanner(work, code, adjust)
        settled = test(problem.responses)
        chance = work.shuffles(settled.noise, lambda shuffled: test(shuffled).found.pairs)
        used = {
            "alpha": None if thesis else options["alpha"],
            "code": name,
            "coefficient_bits": getattr(code, "coefficient_bits", None),
            "engine": None if thesis else adjust.name,
        }
        return assemble.scan(work.record("scan", settled, chance, used), settled.found)
