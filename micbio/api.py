"""`select` and `scan`: input, aligned problem, core, result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from micbio import options
from micbio.core.codes.costs import Full, Partial, Ric, make_code
from micbio.core.data.responses import Responses
from micbio.core.inference.estimates import estimate, least_squares
from micbio.core.scan.calibrated import calibrated_scan
from micbio.core.scan.marginal import p_scan
from micbio.core.scan.mic import mic_scan
from micbio.core.search.selection import Plan
from micbio.options import CIS_WINDOW, MIC_METHODS, Reading
from micbio.problem.build import build_problem
from micbio.r.engines import choose_adjuster
from micbio.results import Scan, Selection, assemble
from micbio.results.assemble import Run
from micbio.run.analysis import Analysis, analysis


def select(
    features: Any,
    responses: Any = None,
    covariates: Any = None,
    *,
    code: str = "adaptive",
    family: str = "auto",
    coefficient_bits: float | None = None,
    covariance: str | float = "diagonal",
    prefilter: int | None = None,
    permutations: int = 0,
    random_state: Any = 0,
    layer: str | None = None,
    positions: Any = None,
    cis_window: float = CIS_WINDOW,
    samples_in: str | Mapping[str, str] | None = None,
    missing_codes: Sequence[float] | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    block_size: int | None = None,
    progress: bool = False,
) -> Selection:
    """Choose which features act on which responses, as one sparse joint model.

    Parameters
    ----------
    features
        A DataFrame (samples in rows), array, sparse matrix, AnnData or path; or several, as a dict
        of named blocks or a MuData.
    responses, covariates
        Any of the single forms; or, with AnnData features, names of `obs` columns or of an `obsm`
        entry. An R/qtl cross brings its own responses. Samples are matched by ID.
    code
        `"adaptive"`, or one of the thesis's: `"partial"`, `"full"`, `"ric"`, `"aic"`, `"bic"`.
    family
        `"gaussian"`, `"binomial"`, or `"auto"`: binomial for each two-valued response.
    coefficient_bits
        The cost of a coefficient: by default ½ lg n under the adaptive code and 2 under the others.
    covariance
        For `partial` and `full`: `"diagonal"`, `"full"`, `"ledoit-wolf"`, `"schafer-strimmer"`, or
        the weight of the diagonal, from 0 to 1.
    prefilter
        For `partial` and `full`: search only this many features at each step (75 in the thesis).
    permutations
        Run again on this many shuffles of the samples, to see what chance alone gives.
    random_state
        The seed of those shuffles. Nothing else is random.
    layer
        The layer of AnnData features to use instead of `X`.
    positions
        A table or file, or a list of them, with a name, a chromosome and a position (or a start and
        an end) for features and responses.
    cis_window
        A pair is cis if the feature lies this near the response's gene.
    samples_in
        `"rows"` or `"columns"`, for files whose IDs do not settle it; or a dict with the keys
        `"features"`, `"responses"` and `"covariates"`.
    missing_codes
        Feature values that mean missing. By default -9 and -1 are recognised among genotypes.
    n_jobs
        The number of threads; by default, one for each core.
    client
        A `distributed.Client`, to work on the blocks of features on a Dask cluster.
    block_size
        Features in a block. It affects speed and memory only.
    progress
        Show a progress bar on long work.

    Examples
    --------
    >>> import micbio
    >>> cross = micbio.simulate.yeast_cross(random_state=0)
    >>> fit = micbio.select(cross.features, cross.responses)
    >>> fit.predict(cross.features).shape == cross.responses.shape
    True
    """
    options.check_selection(code, family, coefficient_bits, covariance, prefilter)
    options.check_run(permutations, random_state, n_jobs, cis_window, block_size)
    problem = build_problem(
        features,
        responses,
        covariates,
        Reading(layer, positions, samples_in, missing_codes),
        family,
    )
    plan = Plan(
        make_code(code, coefficient_bits), "diagonal" if covariance == 1 else covariance, prefilter
    )

    with analysis(problem, n_jobs, progress, client, block_size) as work:
        chance = work.shuffles(
            lambda shuffled: least_squares(work.search(plan, shuffled))[0],
            permutations,
            random_state,
        )
        model = work.search(plan, problem.responses)
        estimates = estimate(model, problem.values, problem.binomial)

    settings = options.recorded(
        code=code,
        family=family,
        coefficient_bits=getattr(plan.code, "coefficient_bits", None),
        covariance=covariance,
        prefilter=prefilter,
        permutations=permutations,
        random_state=random_state,
        layer=layer,
        cis_window=cis_window,
    )
    return assemble.selection(Run(problem, work.features, settings, chance), model, estimates)


def scan(
    features: Any,
    responses: Any = None,
    covariates: Any = None,
    *,
    method: str = "calibrated",
    alpha: float = 0.05,
    code: str | None = None,
    coefficient_bits: float | None = None,
    engine: str = "auto",
    permutations: int = 0,
    random_state: Any = 0,
    layer: str | None = None,
    positions: Any = None,
    cis_window: float = CIS_WINDOW,
    samples_in: str | Mapping[str, str] | None = None,
    missing_codes: Sequence[float] | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    block_size: int | None = None,
    progress: bool = False,
) -> Scan:
    """Test every pair of a feature and a response.

    The inputs, and the options from `permutations` on, are those of `select`.

    Parameters
    ----------
    method
        `"calibrated"`, which reports one pair for each locus and response; the thesis's `"bh-mic"`
        or `"bonferroni-mic"`; or t-tests adjusted within each response by `"bonferroni"`, `"bh"`,
        `"holm"`, `"hochberg"`, `"hommel"` or `"by"`, or over all pairs with `-matrix` added.
    alpha
        The false-discovery or family-wise error rate. The thesis's two methods have none.
    code
        For the thesis's two methods: `"partial"` (the default), `"full"`, or `"ric"`, which tests
        each response alone.
    coefficient_bits
        The cost of a coefficient; `implied_alpha` says what level it amounts to.
    engine
        Who adjusts p-values: `"r"` (R's `p.adjust`), `"builtin"`, or `"auto"`: R if it works.

    Examples
    --------
    >>> import micbio
    >>> cross = micbio.simulate.yeast_cross(random_state=0)
    >>> hits = micbio.scan(cross.features, cross.responses, alpha=0.1)
    >>> bool(hits.pairs["q_value"].max() <= 0.1)
    True
    """
    options.check_scan(method, alpha, code, coefficient_bits, engine)
    options.check_run(permutations, random_state, n_jobs, cis_window, block_size)
    reading = Reading(layer, positions, samples_in, missing_codes)
    problem = build_problem(features, responses, covariates, reading, "gaussian")
    if method == "calibrated":
        code = "adaptive"
    elif method in MIC_METHODS:
        code = code or "partial"
    coded = None if code is None else make_code(code, coefficient_bits)
    tests = problem.features.shape[1] * (problem.responses.h if method.endswith("-matrix") else 1)
    adjust = choose_adjuster(engine, method, tests)

    def test(work: Analysis, tested: Responses) -> assemble.Found:
        if isinstance(coded, Partial | Full | Ric):
            return assemble.by_bits(
                tested, *mic_scan(work.features, tested, coded, method == "bh-mic")
            )
        if coded is not None:
            model = work.search(Plan(coded), tested)
            return assemble.by_calibration(model, calibrated_scan(model, alpha, adjust))
        name = method.removesuffix("-matrix")
        return assemble.by_p_value(
            tested, *p_scan(work.features, tested, name, name != method, alpha, adjust)
        )

    with analysis(problem, n_jobs, progress, client, block_size) as work:
        chance = work.shuffles(
            lambda shuffled: test(work, shuffled).pairs, permutations, random_state
        )
        found = test(work, problem.responses)

    settings = options.recorded(
        method=method,
        alpha=None if method in MIC_METHODS else alpha,
        code=code,
        coefficient_bits=getattr(coded, "coefficient_bits", None),
        engine=None if method in MIC_METHODS else adjust.name,
        permutations=permutations,
        random_state=random_state,
        layer=layer,
        cis_window=cis_window,
    )
    return assemble.scan(Run(problem, work.features, settings, chance), found)
