"""An analysis in stages: first the markers, then what was measured, given the markers chosen.

A transcript can follow a marker, but no marker follows a transcript. So a marker is tested for its
whole effect, and keeps it whether or not the transcript that carries it is among the features.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from micbio.analysis import background
from micbio.analysis.found import Found
from micbio.analysis.work import Analysis
from micbio.core.design.census import NoFeaturesError
from micbio.core.fit.background import Settled
from micbio.core.fit.proxies import Proxies
from micbio.core.infer.sets import position_weights
from micbio.core.model.noise import Noise
from micbio.core.model.responses import Responses

Finder = Callable[[Responses | Noise], Settled[Found]]


@dataclass(frozen=True)
class Stage:
    work: Analysis
    settled: Settled[Found]
    method: Callable[[Analysis], Finder]

    @property
    def found(self) -> Found:
        return self.settled.found

    def with_found(self, found: Found) -> Stage:
        stage = replace(self, settled=self.settled.with_found(found))
        if "positions" in vars(self):
            vars(stage)["positions"] = self.positions
        return stage

    @cached_property
    def positions(self) -> Proxies:
        assert self.found.model is not None
        return position_weights(self.found.model)


def run_stages(
    work: Analysis, method: Callable[[Analysis], Finder], always: bool = False
) -> list[Stage]:
    """With no background, both kinds of feature compete in one stage, unless `always`."""
    problem, asked, stages = work.problem, work.options["background"], []
    measured, markers = problem.measured(), np.flatnonzero(work.features.genome.marker)
    searched = work.modelled and work.options.get("method") != "cis"
    staged = searched and (always or asked != "none") and markers.size and measured.size

    def run(stage: Analysis) -> None:
        try:
            stages.append(Stage(stage, method(stage)(problem.responses), method))
        except NoFeaturesError:
            if not staged:
                raise

    kinship = work.noise_options.relatives
    if staged:
        run(replace(work, features=work.features.only(markers)))
        first = stages[0].found.model if stages else None
        kinship = (
            replace(kinship, by_chromosome=False)
            if kinship and first and first.fits.noise.metric is not None
            else None
        )
        work = replace(
            work,
            features=work.features.only(measured),
            dosages=None,
            held=first.chosen if first else None,
            noise_options=work.noise_options._replace(relatives=kinship),
        )
    if searched and measured.size:
        work = replace(work, barred=background.responses_among(problem, work.features))
    if asked == "features" or (asked == "auto" and searched and measured.size):
        repeated = work.barred[0] if work.barred else measured[:0]
        found = background.decide(problem, work.features, asked, kinship, repeated)
        work = replace(
            work,
            background=found,
            noise_options=work.noise_options._replace(relatives=found.relatives),
        )
    run(work)
    if not stages:
        raise NoFeaturesError
    return stages
