"""All that an analysis found and chose, ready to be put in tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from micbio import options as declared
from micbio.analysis import dependence, epistasis, programs, traits
from micbio.analysis.dependence import Dependence, Levels
from micbio.analysis.shuffles import shuffles
from micbio.analysis.stages import Stage
from micbio.analysis.work import Analysis
from micbio.core import constants
from micbio.core.design.census import NoFeaturesError
from micbio.core.design.products import Scores
from micbio.core.fit import loop
from micbio.core.infer.interactions import Own
from micbio.core.infer.predict.products import Candidates
from micbio.core.infer.refit import refit
from micbio.core.model.heritability import Likelihood
from micbio.core.model.noise import Noise
from micbio.core.numeric import Floats
from micbio.errors import caution, counted
from micbio.problem.build import Problem


@dataclass(frozen=True)
class Run:
    work: Analysis
    stages: list[Stage]
    heritability: Likelihood | None
    epistasis: epistasis.Epistasis | None
    dependences: list[Dependence]
    levels: list[Levels]  # of each stage's pairs, by environment
    p_differ: list[Floats]
    programs: programs.Followed | None
    settings: dict[str, Any]
    choices: dict[str, str]  # what each "auto" chose, and why
    chance: list[tuple[int, int]]  # the pairs and features that each shuffle gave
    separated: list[int]  # the responses whose refit needed a penalty

    def candidates(self) -> Candidates | None:
        """The products that a prediction may use."""
        features, none = self.work.features, np.empty(0, np.int64)
        by_covariate = [one for one in self.dependences if one.design is not None and one.p.size]
        if self.epistasis is None and not by_covariate:
            return None
        pairs: list[tuple[Any, ...]]
        scores, own, pairs = (
            Scores.of(features.load(none)),
            Own(none, none, np.empty(0)),
            [(none,) * 3],
        )
        if self.epistasis is not None:
            scores, own, pairs = (
                self.epistasis.scores,
                self.epistasis.own,
                [tuple(self.epistasis.found[:3])],
            )
        blocks, designs = (
            [features.load(np.unique(one.levels.feature)) for one in by_covariate],
            [np.empty((0, features.n))],
        )
        partner = scores.scale.size + sum(len(block.rows) for block in blocks)
        for one, block in zip(by_covariate, blocks, strict=True):
            assert one.design is not None
            terms, design = (
                block.term_of(one.levels.feature),
                one.design - one.design.mean(axis=1, keepdims=True),
            )
            rows, response = (
                block.rows_of(terms) + scores.scale.size,
                np.repeat(one.levels.response, block.widths[terms]),
            )
            pairs += [(rows, rows * 0 + partner + at, response) for at in range(len(design))]
            scores, partner = scores.joined(Scores.of(block)), partner + len(design)
            designs.append(design / np.linalg.norm(design, axis=1, keepdims=True))
        return Candidates(
            scores, np.vstack(designs), own, *map(np.concatenate, zip(*pairs, strict=True))
        )


def record(work: Analysis, stages: list[Stage], command: str, used: dict[str, Any]) -> Run:
    if not work.features.m:
        raise NoFeaturesError
    if not all(one.found.model is None or one.found.model.converged for one in stages):
        caution(
            f"The fit had not come to rest after {loop.MAX_ROUNDS} rounds, so pairs may be missing "
            "and their probabilities off."
        )
    first, last, options, problem = stages[0], stages[-1], work.options, work.problem
    alpha, relatives = options.get("alpha", constants.INTERACTION_FDR), work.noise_options.relatives
    backed = first.work.background.shares is not None
    heritability = None if backed else first.settled.heritability
    if heritability is None and relatives is not None and not relatives.deferred:
        heritability = relatives.total(problem.responses)
    between, levels, p_differ = epistasis.find(first, alpha), [], []
    dependences = [
        Dependence.join([dependence.on_covariate(stage, name, alpha) for stage in stages])
        for name in problem.interact_with
    ]
    if problem.environments is not None:
        by_stage = [dependence.on_environment(stage, alpha) for stage in stages]
        dependences.append(Dependence.join([one[0] for one in by_stage]))
        levels = [one[1] for one in by_stage if one[1] is not None]
        p_differ = [one[2] for one in by_stage if one[2] is not None]
    noise = first.settled.noise
    choices = {
        **(traits.in_words(problem) if work.modelled else {}),
        "time": _curves_in_words(problem),
        "kinship": work.verdict.explain(
            Noise(problem.responses) if backed and relatives is None else noise
        ),
        "background": last.work.background.explain(last.settled.noise),
        "hidden_factors": _factors_in_words(work, first.settled.n_factors),
        "interactions": "" if between is None else between.reason,
        "interact_with": " ".join(
            _in_words(one, alpha) for one in dependences if one.design is not None
        ),
        "environment": " ".join(_in_words(one, alpha) for one in dependences if one.design is None),
        "cis_window": problem.places.why if options["cis_window"] == "auto" else "",
    }
    used = used | {
        "kinship": work.verdict.asked,
        "cis_window": problem.places.window or options["cis_window"],
    }
    reported = [one.with_found(one.found.of_first(problem.n_traits)) for one in stages]
    refitted, separated = _refitted(reported)
    return Run(
        work,
        refitted,
        heritability,
        between,
        dependences,
        levels,
        p_differ,
        programs.followed(last, min(alpha, 0.05)),
        declared.recorded(command, {**options, **used}),
        {name: text for name, text in choices.items() if text},
        shuffles(stages),
        separated,
    )


def _refitted(stages: list[Stage]) -> tuple[list[Stage], list[int]]:
    """With the pairs of each family, and of each other scale, in their own units."""
    problem, done, separated, earlier = stages[0].work.problem, [], list[int](), dict[int, Floats]()
    if not problem.families:
        return stages, separated
    for stage in stages:
        found = stage.found
        assert found.fits is not None and found.tested is not None
        pairs, more, earlier = refit(
            found.fits, found.tested, problem.responses, problem.families, earlier
        )
        statistics = found.statistics | {"p_value": pairs.p}
        done.append(stage.with_found(found._replace(pairs=pairs, statistics=statistics)))
        separated += more
    return done, sorted(set(separated))


def _in_words(found: Dependence, alpha: float) -> str:
    return (
        f"The effects of {counted(found.p.size, 'pair')} differ with {found.levels.other!r}, at "
        "an FDR "
        f"of {alpha:g} (see interactions and level_effects)."
    )


def _curves_in_words(problem: Problem) -> str:
    if problem.curves is None:
        return ""
    curves = problem.curves.points.dropna(subset="time")["curve"].unique()
    count = int(np.isin(problem.curves.owner, curves).sum())
    return (
        f"Described {counted(curves.size, 'curve')} by {counted(count, 'smooth component')}. A "
        "pair's beta is its largest effect, at its time (see effect_curves)."
    )


def _factors_in_words(work: Analysis, count: int) -> str:
    asked = work.noise_options.hidden_factors
    if asked == 0 or (asked is None and work.problem.responses.h == 1):
        return ""
    if asked is None and not count:
        return "No hidden factors: the responses' noise is not correlated beyond chance."
    reason = "as many as stand out from independent noise"
    if asked is not None:
        reason = (
            "as asked" if count == asked else f"all that the data hold of the {asked} asked for"
        )
    return (
        f"Modelled the noise that responses share by {counted(count, 'hidden factor')}, {reason}."
    )
