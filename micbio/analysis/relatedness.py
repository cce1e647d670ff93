"""What the `kinship` option comes to on these data, and how to say it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from micbio.core.design.blocks import Block
from micbio.core.design.census import NoFeaturesError
from micbio.core.design.rounded import Rounded
from micbio.core.design.stream import Features
from micbio.core.fit.working_set import fits_in_memory
from micbio.core.model.background import mean_linkage
from micbio.core.model.kinship import Kinship, locos_of, look_related, markers_of
from micbio.core.model.noise import Noise
from micbio.core.model.relatives import Deferred, Exact, Many, Relatives
from micbio.core.model.spectrum import Spare, Spectrum
from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, caution
from micbio.problem.build import Problem
from micbio.problem.genotypes import FLANKING
from micbio.runtime import limits

_LEAST_MARKERS, _LEAST_SAMPLES = 50, 20
_SPARE = 1000
_GLANCE = 360
"""The markers that a check for relatedness reads, where no kinship matrix is made."""
_NEGATIVE = 0.02
"""The share of a matrix's trace that negative eigenvalues may hold, as missing calls leave them."""


class Verdict(NamedTuple):
    asked: str  # auto, none, markers or matrix
    reason: str = ""  # why there is no kinship matrix
    related: bool = False
    n_markers: int = 0

    def explain(self, noise: Noise) -> str:
        if noise.metric is None:
            if self.reason or not self.n_markers:
                return self.reason
            return "No mixed model: " + (
                "the samples are related, but the responses show no polygenic background."
                if self.related
                else "the samples look unrelated, and a polygenic term would add little power."
            )
        if self.asked == "matrix":
            return "Used a mixed model with the kinship matrix that was given, whole in every test."
        why = "as asked"
        if self.asked == "auto":
            why = (
                "because the samples are related"
                if self.related
                else "for its power on polygenic responses"
            )
        how = (
            "The tested chromosome is left out of the kinship."
            if noise.n_locos > 1
            else "There is no map of several chromosomes to leave the tested one out, which costs "
            "power; give positions if you have them."
        )
        return f"Used a mixed model on {self.n_markers:,} markers, {why}. {how}"


def decide(
    problem: Problem, features: Features, options: Mapping[str, Any], modelled: bool
) -> tuple[Relatives | None, Verdict]:
    if problem.kinship is not None:
        check_size(problem, 0)
        return Exact(
            _given(problem.kinship), related=True, required=True, by_chromosome=False
        ), Verdict("matrix")
    asked, columns = options["kinship"], np.flatnonzero(features.genome.marker)
    if asked == "none":
        return None, Verdict(asked)
    if asked == "markers" and not columns.size:
        raise InputError(
            f"kinship 'markers' needs genotypes, and the features in {problem.features.label} "
            "take too many different values to be any. Give a kinship matrix, or add the markers "
            "as a block."
        )
    room = exact_room(problem.n)
    if asked == "auto" and (columns.size < _LEAST_MARKERS or problem.n < _LEAST_SAMPLES):
        why = (
            "too few markers or samples to judge relatedness"
            if columns.size
            else "the features are not markers"
        )
        return None, Verdict(asked, f"No mixed model: {why}." * modelled)
    if asked == "auto" and not modelled:
        if related_by(features.load(evenly(columns, _GLANCE), np.float32), features):
            caution(
                "The samples look related, and this method takes them as independent, so it may "
                "report many false pairs. Set kinship to 'markers' for a mixed model, or use the "
                "default method."
            )
        return None, Verdict(asked)
    if problem.n > limits.MAX_EXACT_SAMPLES:
        return _of_many(features, columns, asked)

    check_size(problem, min(columns.size, room))
    everything = columns.size == features.status.size <= room
    held = everything and fits_in_memory(features, problem.responses.h)
    sample = features.whole if held else features.load(evenly(columns, room))
    if not sample.features.size:
        if everything or asked == "markers":
            raise NoFeaturesError
        return None, Verdict(asked, "No mixed model: no marker varies.")
    markers = markers_of(sample, features.genome, problem.n - len(features.basis))
    related = related_by(markers.block, features)
    by_chromosome = markers.n_chromosomes > 1 and options.get("covariance", 1) in ("diagonal", 1)
    filled = features.genome.imputed.any()
    cross = filled and any(note.reason == FLANKING for note in problem.notes)
    if (
        asked == "auto"
        and (cross or (not related and (filled or features.n_missing.any())))
        and problem.strata().any()
    ):
        # Under selective typing, K would only tell the typed samples from the rest.
        related = by_chromosome = False
    kinship = Kinship.of(markers.matrix())
    # The baselines stand for the usual mixed model, so they leave out nearly all of a chromosome.
    least = 0.25 if modelled else 0.01
    relatives = Exact(
        kinship,
        markers,
        least,
        related=related,
        required=asked == "markers",
        by_chromosome=by_chromosome,
    )
    return relatives, Verdict(asked, "", related, sample.features.size)


def approximate_bytes(n: int, markers: int) -> float:
    return float(markers) * (n + 16 * markers)


def exact_room(n: int) -> int:
    return max(min(limits.MAX_KINSHIP_MARKERS, limits.MAX_KINSHIP_VALUES // n), 1)


def _of_many(features: Features, markers: Ints, asked: str) -> tuple[Relatives | None, Verdict]:
    glance = features.load(evenly(markers, _GLANCE), np.float32)
    related = related_by(glance, features)
    by_chromosome = np.unique(locos_of(features.genome)[markers]).size > 1
    if not (related or by_chromosome or asked == "markers"):
        return None, Verdict(asked, "No mixed model: the samples look unrelated.")
    relatives = of_many(
        features, markers, related=related, required=asked == "markers", by_chromosome=by_chromosome
    )
    linkage = mean_linkage(glance.rows, features.n - len(features.basis))
    relatives = replace(relatives, linkage=linkage)
    return relatives, Verdict(asked, "", related, _even_sample(features, markers).size)


def of_many(features: Features, among: Ints, **how: bool) -> Many:
    """From an even sample of the features."""
    spectrum = Deferred(partial(_spectrum, features, among))
    return Many(spectrum, locos_of(features.genome), **how)


def _even_sample(features: Features, among: Ints) -> Ints:
    return evenly(among, max(limits.MAX_LOW_RANK * among.size // features.columns(among).size, 1))


def _spectrum(features: Features, among: Ints) -> Spectrum:
    sample = _even_sample(features, among)
    limits.check_memory(
        approximate_bytes(features.n, sample.size),
        f"A mixed model of {features.n:,} samples",
        "Set kinship and background to 'none'.",
    )
    block, rows = Rounded.load(features, sample, np.float32)
    block = block.apart()
    if not block.size:
        raise NoFeaturesError
    weight = block.copies * ((features.n - len(features.basis)) / block.copies.sum())
    spectrum, rest = Spectrum.of_rounded(block, weight, rows), np.setdiff1d(among, sample)
    if not rest.size:
        return spectrum
    block, rows = Rounded.load(features, evenly(rest, _SPARE), np.float32)
    return spectrum._replace(spare=Spare(block.apart().feature, rows, rest.size / among.size))


def evenly(columns: Ints, count: int) -> Ints:
    if columns.size <= count:
        return columns
    return columns[np.linspace(0, columns.size - 1, count).astype(np.int64)]


def related_by(block: Block, features: Features) -> bool:
    genome, n, block = features.genome, features.n, block.apart()
    rows = evenly(genome.order(block.feature), 1500)
    chromosome = genome.chromosome[block.feature[rows]]
    return look_related(block.take(rows).rows, chromosome, n - len(features.basis))


def exact_bytes(problem: Problem, markers: int) -> float:
    # Each response keeps a vector for each of its missing samples, and one for each chromosome.
    vectors = 2 * int((~problem.responses.observed).sum()) + 32 * problem.responses.h
    return 8.0 * problem.n * (4 * problem.n + 2 * markers + vectors)


def check_size(problem: Problem, markers: int) -> None:
    limits.check_memory(
        exact_bytes(problem, markers),
        f"A mixed model of {problem.n:,} samples",
        "Give principal components as covariates with kinship 'none', or analyse fewer samples.",
    )


def _given(matrix: Floats) -> Kinship:
    """Centred, as GEMMA and GCTA use it, and scaled to a mean diagonal of one."""
    centred = matrix - matrix.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    trace = np.trace(centred)
    if trace <= 1e-9 * np.abs(matrix).max() * len(matrix):
        raise InputError(
            "The kinship matrix is not positive semi-definite, or is constant: no sample is more "
            "like itself than like the others. A matrix of distances is not a kinship matrix."
        )
    kinship = Kinship.of(centred * (len(matrix) / trace))
    # Negative eigenvalues were raised to zero, which shows in the sum.
    if (excess := kinship.values.sum() / len(matrix) - 1) > _NEGATIVE:
        raise InputError(
            "The kinship matrix is not positive semi-definite: its negative eigenvalues add up to "
            f"{excess:.0%} of its trace. Check that it holds covariances, and has no entry "
            "set by hand."
        )
    return kinship
