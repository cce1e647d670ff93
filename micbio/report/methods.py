"""A methods paragraph for a result, and the cautions that go with its method."""

from __future__ import annotations

from collections.abc import Iterator

from micbio.errors import counted
from micbio.options import MIC_METHODS, MODELLED_METHODS
from micbio.problem.genotypes import FLANKING, LINKED
from micbio.results import Result
from micbio.results.summary import CODE_NAMES

_REFERENCES = {
    "Tomasik 2009": "Tomasik B (2009). A Minimum Description Length Approach to Multitask Feature "
    "Selection.",
    "Stephens 2017": "Stephens M (2017). False discovery rates: a new deal. Biostatistics "
    "18:275-294.",
    "Yang et al. 2014": "Yang J, Zaitlen NA, Goddard ME, Visscher PM, Price AL (2014). Advantages "
    "and pitfalls in the application of mixed-model association methods. Nature Genetics "
    "46:100-106.",
    "Zhang et al. 2019": "Zhang F, Chen W, Zhu Z, et al. (2019). OSCA: a tool for omic-data-based "
    "complex trait analysis. Genome Biology 20:107.",
    "Tipping and Bishop 1999": "Tipping ME, Bishop CM (1999). Probabilistic principal component "
    "analysis. Journal of the Royal Statistical Society B 61:611-622.",
    "Storey and Tibshirani 2003": "Storey JD, Tibshirani R (2003). Statistical significance for "
    "genomewide studies. PNAS 100:9440-9445.",
}
_CITATION = "Tomasik 2009"
_PROCEDURES = {"bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli"}


def paragraph(result: Result) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    text = " ".join(_sentences(result))
    return text, [reference for key, reference in _REFERENCES.items() if key in text]


def _sentences(result: Result) -> Iterator[str]:
    settings, info = result.settings, result.state.info
    covariates, noise = info["covariates"], info["noise"]
    imputed = set(result.notes["reason"][result.notes["action"] == "imputed"])
    yield (
        f"Associations between {counted(result.n_features, 'feature')} and "
        f"{counted(result.n_responses, 'response')} in {counted(result.n_samples, 'sample')} were "
        f"analysed with micbio {result.version}."
    )
    yield _method(result)
    if covariates:
        names = ", ".join(covariates)
        yield f"The covariates ({names}) were projected out of features and responses."
    if noise["mixed"]:
        yield "Relatedness was modelled by a mixed model with a heritability for each response."
    if noise["mixed"] and noise["left_out"]:
        yield "The tested chromosome was left out of the kinship matrix (Yang et al. 2014)."
    if noise["hidden_factors"]:
        yield (
            "Noise shared among responses was modelled by "
            f"{counted(noise['hidden_factors'], 'hidden factor')} of the residuals (Tipping and "
            "Bishop 1999)."
        )
    if "probability" in result.pairs:
        yield (
            "A locus could act on a subset of the responses or along their correlation, with prior "
            "weights learned from the data. Effects, standard errors and LOD scores are those of "
            "each response's own regression on its reported loci."
        )
    yield from (result.choices[name] for name in ("family", "scale") if name in result.choices)
    if "time" in result.choices:
        yield "Each curve was smoothed by splines, and a locus acted on all of its components."
    if "broad_sense_heritability" in result.responses:
        yield (
            "Each sample's plots were averaged by their precision, after a mixed model of the "
            "environments and of any blocks, rows and columns."
        )
    if "family" not in result.choices and (result.responses["family"] == "binomial").any():
        yield "Effects on binary responses are log-odds."
    yield from _of_terms(result)
    if FLANKING in imputed:
        yield "Missing calls were replaced by their expected values given the flanking markers."
    if LINKED in imputed:
        yield "Missing calls were replaced by their predictions from linked markers."
    if "with the feature's mean" in imputed:
        yield "Missing feature values were replaced by the feature's mean."
    if "interval_start" in result.features and len(result.features):
        yield (
            "Each locus's interval is the span that holds 95% or more of the posterior probability "
            "of the cause's position, between markers as well as at them."
        )
    if shuffles := settings["permutations"]:
        yield f"The analysis was repeated on {counted(shuffles, 'shuffle')} of the samples."
    if "cis_trans" in result.pairs:
        window = settings["cis_window"]
        yield f"A pair is cis if the feature lies within {window:,.0f} bp of the gene."


def _of_terms(result: Result) -> Iterator[str]:
    if "dominance" in result.pairs and result.pairs["dominance"].notna().any():
        yield (
            "Markers could act additively, or with dominance where that shortened the description."
        )
    if len(result.founder_effects):
        yield "Each locus entered as one term of founder probabilities, with shrunken effects."
    if len(result.backgrounds):
        yield (
            "Measured features were tested in a mixed model with a variance component for each "
            "block of them (Zhang et al. 2019)."
        )
    if len(result.interactions):
        yield (
            "Interactions were weighed given the main effects, and reported at a false-discovery "
            "rate of their own."
        )
    if hasattr(result, "chains"):
        yield (
            "Each locus's candidate mediators were weighed by Bayes factors against a direct "
            "effect, and against an unmeasured cause that they share with the response."
        )


def _method(result: Result) -> str:
    settings = result.settings
    method = settings.get("method")
    if method is None:
        return (
            "Features were selected jointly for all responses by minimum description length "
            f"({_CITATION}), using {CODE_NAMES[settings['code']]}. A credible set is the smallest "
            "set of features that carries 95% of the weight when each takes the place of the "
            "chosen "
            "one."
        )
    if method in MIC_METHODS:
        return (
            f"Each feature was tested alone by {method} with {CODE_NAMES[settings['code']]} "
            f"({_CITATION})."
        )
    if method == "calibrated":
        by = " by posterior probabilities (Stephens 2017)" * ("probability" in result.pairs)
        return (
            f"A sparse model was chosen by the Multiple Inclusion Criterion ({_CITATION}) with "
            "micbio's adaptive code, and each pair was weighed given the response's other chosen "
            "features. One pair was kept for each locus and response, and the false-discovery "
            f"rate was estimated{by} and set to {settings['alpha']:g}."
        )
    if method == "cis":
        return (
            "Each gene was tested by the best feature in its window, corrected for the window's "
            "effective number of tests, and the false-discovery rate among genes was held at "
            f"{settings['alpha']:g} by q-values (Storey and Tibshirani 2003)."
        )
    if method == "storey-matrix":
        return (
            "Each response was regressed on each feature, and pairs were kept at a q-value of "
            f"{settings['alpha']:g} over all pairs (Storey and Tibshirani 2003)."
        )
    name = method.removesuffix("-matrix")
    return (
        "Each response was regressed on each feature, and the t-test p-values were adjusted by "
        f"the {_PROCEDURES.get(name, name.capitalize())} procedure at level "
        f"{settings['alpha']:g}, "
        f"{'within each response' if name == method else 'over all pairs at once'}."
    )


def caution(result: Result) -> str:
    method = result.settings.get("method")
    if method in MODELLED_METHODS:
        return (
            f"About {result.settings['alpha']:.0%} of these pairs are expected to be false. That "
            "is an estimate, and not a bound."
        )
    if method in MIC_METHODS:
        return (
            "This method has no error rate, and can report many false pairs when the responses "
            "are correlated."
        )
    if method is not None:
        return (
            "Linked features are reported one by one, so a single locus can account for many pairs."
        )
    if result.settings["code"] in ("partial", "full"):
        return "This code can hand a strong feature every response, whether it acts on them or not."
    return (
        "A selection has no stated error rate, and its p-values ignore the search; the "
        "calibrated scan has one."
    )
