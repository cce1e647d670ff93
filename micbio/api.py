"""`select`, `scan` and `mediate`: input, aligned problem, noise model, search or scan, result."""

from __future__ import annotations

from functools import partial
from typing import Any

from micbio.analysis import scans
from micbio.analysis.mediation import find_chains
from micbio.analysis.mixups import warn_of_mixups
from micbio.analysis.record import record
from micbio.analysis.stages import run_stages
from micbio.analysis.work import analysis
from micbio.core.infer.adjust import BuiltinAdjuster
from micbio.core.infer.predict.estimates import Layers, estimate
from micbio.core.thesis.codes import Adaptive, make_code
from micbio.errors import InputError
from micbio.options import MIC_METHODS, MODELLED_METHODS, defaults_of, takes
from micbio.problem.build import build_problem
from micbio.problem.mediators import check_kinds, with_mediators
from micbio.r.engines import choose_adjuster
from micbio.results import Mediation, Scan, Selection, assemble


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
        stages, layers = run_stages(work, partial(scans.selector, code=code)), []
        for stage in stages:
            model, tested = stage.found.model, stage.found.tested
            assert model is not None and tested is not None
            work.warn_if_saturated(model)
            layers.append(
                Layers(model, stage.positions, tested, stage.work.ridge(model), stage.work.held)
            )
        run = record(
            work, stages, "select", {"coefficient_bits": getattr(code, "coefficient_bits", None)}
        )
        given = work.problem.responses, problem.values, work.problem.families
        return assemble.selection(run, estimate(layers, *given, run.candidates()))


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
        stages = run_stages(work, partial(scans.scanner, code=code, adjust=adjust))
        if modelled:
            warn_of_mixups(stages[0])
        used = {
            "alpha": None if thesis else options["alpha"],
            "code": name,
            "coefficient_bits": getattr(code, "coefficient_bits", None),
            "engine": None if thesis else adjust.name,
        }
        return assemble.scan(record(work, stages, "scan", used))


@takes("mediate")
def mediate(
    features: Any,
    mediators: Any = None,
    responses: Any = None,
    covariates: Any = None,
    **options: Any,
) -> Mediation:
    """For each locus and response, find the transcript or protein that carries the effect.

    The loci are those of the default `scan`. The result is that scan's, with `chains`.

    Parameters
    ----------
    features
        The markers, in any form that `select` takes. They may hold the mediators too.
    mediators
        A table, AnnData or path; or the name of an `obsm` entry or a modality of the features. With
        None, they are the features that are not markers.
    responses, covariates
        As for `select`.
    **options
        See the table of options.

    Examples
    --------
    >>> import micbio
    >>> cross = micbio.simulate.yeast_cross(random_state=0)
    >>> transcripts = cross.responses
    >>> growth = transcripts["trait_18"] + transcripts["trait_01"] / 2
    >>> micbio.mediate(cross.features, transcripts, growth.rename("growth")).chains["mediator"][0]
    'trait_18'
    """
    blocks = with_mediators(features, mediators, options["layer"])
    fixed = {"method": "calibrated", "interactions": "none", "layer": None}
    options = defaults_of("scan") | options | fixed
    problem = build_problem(blocks, responses, covariates, options, True)
    check_kinds(problem.places.genome.marker)

    with analysis(problem, options, True) as work:
        stages = run_stages(
            work, partial(scans.scanner, code=Adaptive(), adjust=BuiltinAdjuster()), always=True
        )
        if len(stages) < 2:
            raise InputError(
                "Every marker, or every mediator, is constant or explained by the covariates."
            )
        run = record(work, stages, "scan", {"code": "adaptive", "engine": "builtin"})
        return assemble.mediation(run, find_chains(*stages))
