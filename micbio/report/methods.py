"""A methods paragraph for a result, and the cautions that go with its method."""

from __future__ import annotations

from micbio.errors import counted
from micbio.options import MIC_METHODS
from micbio.results import Result
from micbio.results.summary import CODE_NAMES

_CITATION = "Tomasik 2009, A Minimum Description Length Approach to Multitask Feature Selection"
_PROCEDURES = {"bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli"}


def paragraph(result: Result) -> str:
    settings, covariates = result.settings, result.state.info["covariates"]
    sentences = [
        f"Associations between {counted(result.n_features, 'feature')} and "
        f"{counted(result.n_responses, 'response')} in {counted(result.n_samples, 'sample')} were "
        f"analysed with micbio {result.version}.",
        _method(result),
    ]
    if covariates:
        sentences.append(
            f"The covariates ({', '.join(covariates)}) were projected out of features and "
            "responses."
        )
    if (result.responses["family"] == "binomial").any():
        sentences.append(
            "Binary responses were refitted by logistic regression; their effects are log-odds."
        )
    if (result.notes["action"] == "imputed").any():
        sentences.append("Missing feature values were replaced by the feature's mean.")
    if "cis_trans" in result.pairs:
        sentences.append(
            f"A pair is cis if the feature lies within {settings['cis_window']:,.0f} bp of the "
            "gene."
        )
    if settings["permutations"]:
        sentences.append(
            f"The analysis was repeated on {counted(settings['permutations'], 'shuffle')} of the "
            "samples."
        )
    return " ".join(sentences)


def _method(result: Result) -> str:
    settings = result.settings
    method = settings.get("method")
    if method is None:
        return (
            "Features were selected jointly for all responses by minimum description length "
            f"({_CITATION}), using {CODE_NAMES[settings['code']]}. A credible set is the smallest "
            "set of features that carries 95% of the weight when each stands in for the chosen "
            "one."
        )
    if method in MIC_METHODS:
        return (
            f"Each feature was tested alone by {method} with {CODE_NAMES[settings['code']]} "
            f"({_CITATION})."
        )
    if method == "calibrated":
        return (
            f"A sparse model was chosen by the Multiple Inclusion Criterion ({_CITATION}) with "
            "micbio's adaptive code, and each pair was tested given the response's other chosen "
            "features. One pair was kept for each locus and response, and the Benjamini-Hochberg "
            f"procedure was applied at a false-discovery rate of {settings['alpha']:g}, "
            "separately to pairs on features shared among responses and to the rest."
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
    if method == "calibrated":
        return (
            f"About {result.settings['alpha']:.0%} of these pairs, or fewer, are expected to be "
            "false."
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
