"""What the `dominance` option comes to on these data, and how to say it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from micbio.core.design.dominance import Dosages, deviations
from micbio.core.design.stream import Features
from micbio.core.numeric import EXACT
from micbio.errors import a_few, warn
from micbio.problem.build import Problem

_SAMPLED = 192
_MOST_INFLATION = 1.0
"""What genome-wide heterozygosity may add to the chi-square of a marker's dominance."""
_PLOIDIES = {2: "diploid", 3: "triploid", 4: "tetraploid", 6: "hexaploid", 8: "octoploid"}


def decide(
    problem: Problem, features: Features, options: Mapping[str, Any], modelled: bool
) -> tuple[Dosages | None, str]:
    dosages = problem.dosages
    if options["dominance"] == "none" or not modelled or not features.genome.marker.any():
        return None, ""
    if dosages is None and problem.grouping.bounds is not None:
        return None, "No dominance: a group or a locus's founders act additively."
    if dosages is None:
        return None, "No dominance: the markers have too few heterozygotes, or only two classes."
    if (follow := _follow_heterozygosity(problem, features, dosages)).any():
        reason = (
            "Dominance was not modelled. The samples differ in their overall heterozygosity, and "
            f"{a_few(problem.response_names[follow])} follows it, which would pass for dominance "
            "at "
            "every marker. Give heterozygosity as a covariate to test single loci beyond it."
        )
        warn(reason)
        return None, reason
    return (
        dosages,
        f"The markers are {_PLOIDIES.get(dosages.ploidy, 'polyploid')} with heterozygotes",
    )


def in_words(reason: str, dosages: Dosages | None, modes: Any) -> str:
    if dosages is None:
        return reason
    if other := int(np.count_nonzero((modes != "additive") & (modes != "group"))):
        return (
            f"{reason}; {other:,} of the {len(modes):,} pairs act other than additively (see mode)."
        )
    return f"No dominance was found. {reason}, so it was tried."


def _follow_heterozygosity(problem: Problem, features: Features, dosages: Dosages) -> Any:
    """The responses whose inbreeding depression or heterosis would inflate every marker's test."""
    markers = np.flatnonzero(dosages.eligible)
    markers = markers[features.genome.order(markers)][:: 1 + markers.size // _SAMPLED]
    rows, basis, responses = (
        deviations(features.read(markers), dosages),
        features.basis,
        problem.responses,
    )
    # What two distant thirds of the genome share is not linkage.
    first, _, last = (part.sum(axis=0) / max(len(part), 1) for part in np.array_split(rows, 3))
    first, last = (one - (basis @ one) @ basis for one in (first, last))
    chance = np.linalg.norm(first) * np.linalg.norm(last) / problem.n**0.5
    shared, overall = first @ last, (first + last) / max(np.linalg.norm(first + last), EXACT)
    excess = responses.n * (responses.rows @ overall) ** 2 - 2 * np.log(20 * responses.h)
    return (shared > 4 * chance) & (shared * excess > _MOST_INFLATION)
