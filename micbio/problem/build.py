"""Build the Problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core import trials
from micbio.core.constants import MANY_IMPUTED
from micbio.core.design.dominance import Dosages
from micbio.core.design.stream import Source
from micbio.core.model.families.newton import Family
from micbio.core.model.responses import Responses, covariate_basis, prepare_responses
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.threads import team
from micbio.errors import InputError, a_few, caution, counted, warn
from micbio.io.dispatch import read_positions
from micbio.io.genome.coding import as_numbers
from micbio.io.genome.markers import holds_markers, marker_columns
from micbio.io.genome.sentinels import warn_of_sentinels, with_missing_codes
from micbio.io.labels import with_positions, with_unique_names
from micbio.io.sources import Picked, SideBySide
from micbio.io.table import Note, Table
from micbio.options import Reading, names_in
from micbio.problem.checks import check_counts, check_outliers, check_placed, check_rare_classes
from micbio.problem.contrasts import Contrasts, contrasts_of
from micbio.problem.covariates import Design, design_of, with_classes, without_codes
from micbio.problem.curves import Curves, as_components
from micbio.problem.dosages import dosages_of
from micbio.problem.features import along_the_map, on_samples, side_by_side, with_block_names
from micbio.problem.genotypes import typing_strata, with_filled_calls
from micbio.problem.groups import Grouping, grouping_of
from micbio.problem.inputs import gather_tables
from micbio.problem.kinds import kinds_of
from micbio.problem.kinship import kinship_of
from micbio.problem.places import Places, places_of
from micbio.problem.responses import MIN_SAMPLES, response_values, usable_responses, with_scores
from micbio.problem.samples import Alignment, align
from micbio.problem.sex_chromosomes import sex_terms, with_x_within_sexes
from micbio.problem.trials import Environments, Trial, merged
from micbio.runtime.runners import thread_count


@dataclass(frozen=True)
class Problem:
    grouping: Grouping
    dosages: Dosages | None
    as_typed: Source  # the features before any call was filled in
    response_names: pd.Index
    response_annotations: pd.DataFrame | None
    values: Floats  # the responses as given, responses by samples; binomial ones as 0 and 1
    families: dict[int, Family]  # of the responses that are not searched as they are
    scales: list[str]
    responses: Responses  # as they are searched
    design: Design  # without the terms that add nothing
    used_terms: Flags  # which of the covariates' terms those are
    sex_means: dict[str, float]  # of the last terms, which micbio added; by the name of each `Sex`
    missing_codes: dict[str, tuple[Any, ...]]  # by block
    prefixed: list[str]  # the names that several blocks use
    places: Places
    kinship: Floats | None  # the user's own
    genes: pd.DataFrame | None
    genes_given: bool
    trial: Trial | None
    curves: Curves | None
    interact_with: list[str]
    notes: list[Note]
    contrasts: Contrasts | None = None  # if they follow the traits among the responses

    @property
    def n_traits(self) -> int:
        """The responses that were given."""
        return self.responses.h - (0 if self.contrasts is None else self.contrasts.used.size)

    @property
    def environments(self) -> Environments | None:
        return None if self.trial is None else self.trial.environments

    def with_contrasts(self) -> Problem:
        """With the differences between the environments as further responses."""
        assert self.environments is not None and self.trial is not None
        contrasts = contrasts_of(self.environments, self.responses.patterns.basis)
        each = np.append(np.arange(self.responses.h), contrasts.owner)
        values, placed = np.vstack([self.values, contrasts.values]), self.response_annotations
        return replace(
            self,
            response_names=self.response_names.append(contrasts.names(self.response_names)),
            response_annotations=None if placed is None else placed.iloc[each],
            values=values,
            scales=self.scales + ["none"] * contrasts.used.size,
            responses=prepare_responses(values, self.responses.patterns.basis),
            places=self.places.of_responses(each),
            trial=self.trial._replace(heritability=self.trial.heritability[each]),
            contrasts=contrasts,
        )

    @property
    def features(self) -> Table:
        return self.grouping.features

    @property
    def n(self) -> int:
        return self.values.shape[1]

    @property
    def family_names(self) -> np.ndarray[Any, Any]:
        names = np.full(self.responses.h, "gaussian", dtype=object)
        names[list(self.families)] = [one.name for one in self.families.values()]
        return names

    def strata(self) -> Ints:
        return typing_strata(self.as_typed)

    def measured(self, single: bool = False) -> Ints:
        """The features that are not markers; if `single`, only those of one column."""
        wide = (
            np.diff(self.grouping.bounds) > 1
            if single and self.grouping.bounds is not None
            else False
        )
        return np.flatnonzero(~self.places.genome.marker & ~np.asarray(wide))

    def measured_blocks(self) -> dict[str, Ints]:
        measured, described = self.measured(), self.features.annotations
        if described is None or "block" not in described:
            return {"features": measured} if measured.size else {}
        block = described["block"].to_numpy()[measured]
        return {str(name): measured[block == name] for name in pd.unique(block)}

    def covariate(self, name: str) -> tuple[Floats, tuple[str, ...], Ints]:
        """Its columns by samples, the names of its levels, and each sample's level.

        The levels of a continuous one are its lower and upper halves.
        """
        levels, terms = self.design.categories[name], np.array(self.design.terms)[self.used_terms]
        own = [name] if levels is None else [f"{name}={level}" for level in levels[1:]]
        if not np.isin(own, terms).all():
            raise InputError(
                f"interact_with: {name!r} is constant, or the other covariates explain it. Name "
                "it first."
            )
        design = self.design.values[:, np.isin(terms, own)].T.copy()
        if levels is not None:
            return design, tuple(levels), (np.arange(1, len(levels)) @ design).astype(np.int64)
        values, level = np.unique(design[0], return_inverse=True)
        if values.size <= 5:
            return design, tuple(f"{value:g}" for value in values), level
        return design, ("low", "high"), (design[0] > np.median(design[0])).astype(np.int64)


class Aligned(NamedTuple):
    """Features and responses as numbers on the common samples; the covariates as they came."""

    blocks: dict[str, Table]
    traits: Table
    covariates: Table | None
    alignment: Alignment
    missing_codes: dict[str, tuple[Any, ...]]
    n_given: int  # samples in the first block
    trial: Trial | None
    unmatched: tuple[Table, pd.Index] | None  # the first block with all its samples, and their IDs
    curves: Curves | None


def build_problem(
    features: Any, responses: Any, covariates: Any, options: Mapping[str, Any], modelled: bool
) -> Problem:
    """`modelled` says whether the method is one of the defaults, which fill calls from the map."""
    # The baselines and the thesis's scans take two values as they are.
    plain = {"family": "gaussian"} if not modelled and "method" in options else {}
    reading = Reading.of({**options, **plain})
    with team(thread_count(options["n_jobs"])):  # for founder probabilities
        blocks, traits, extra, alignment, codes, n_given, trial, _, curves = aligned_tables(
            features, responses, covariates, reading, complete=True
        )
    n = alignment.rows[0].size
    if n < MIN_SAMPLES:
        raise InputError(
            f"Too few samples: the inputs have {n} in common, and at least {MIN_SAMPLES} are "
            "needed."
        )
    design = Design(np.empty((n, 0)), [], {})
    if extra:
        design = _design(extra)
        design = design._replace(values=design.values[alignment.rows[-1]])
        warn_of_sentinels(design.values.T, pd.Index(design.terms), "covariates")
    design, sex_means = _with_sex(design, blocks) if modelled else (design, {})
    basis, used_terms, covariate_notes = _independent_covariates(design)

    blocks, prefixed = with_block_names(blocks)
    given = None
    if modelled and options["groups"] is None and all(one.loci is None for one in blocks.values()):
        blocks, given = along_the_map(blocks)
    ready, marker, imputed = _genotypes_ready(blocks, modelled)
    grouping = grouping_of(ready, options["groups"], n - len(basis) + 1)
    grouping = grouping if given is None else grouping._replace(given=given)
    dosages = (
        _dosages(blocks, marker, grouping) if modelled and options["dominance"] != "none" else None
    )
    if grouping.bounds is not None and options.get("method", "calibrated") != "calibrated":
        raise InputError(
            "Founder probabilities need the calibrated scan or select, not method "
            f"{options['method']!r}."
        )
    marker = grouping.by_feature(marker, np.logical_and)
    marker = marker if grouping.founders is None else marker | grouping.founders
    imputed = grouping.by_feature(imputed, np.maximum)
    _warn_if_swapped(marker, traits)
    if reading.offset is None:
        check_counts(traits, "responses")
    values = response_values(traits)
    columns, families, kind_notes = kinds_of(values, traits, reading, modelled)
    if columns.size < len(values):
        values, traits = values[columns], traits.picked(columns)
        trial = trial and trial.take(columns, slice(None))
    numeric = np.array([one is None for one in families])
    outliers = check_outliers(values, traits, ~numeric, modelled and options["scale"] == "auto")
    if not modelled and "method" in options:
        check_rare_classes(values, traits)
    if trial is not None:
        values = np.where(numeric[:, None], trials.weighted(values, trial.weights, basis), values)
    if absent := [
        name for name in names_in(options["interact_with"]) if name not in design.categories
    ]:
        if trial is not None and absent[0] in trial.by_plot:
            raise InputError(
                f"interact_with names {absent[0]!r}, which differs among a sample's own rows. Give "
                f"it as environment instead (--environment {absent[0]})."
            )
        raise InputError(
            f"interact_with names {a_few(absent)}, but the covariates are "
            f"{a_few(design.categories, 10) or 'none'}."
        )
    prepared = prepare_responses(values, basis)
    kept, response_notes = usable_responses(prepared, traits)
    everything = kept.size == prepared.h
    names = traits.column_names if everything else traits.column_names[kept]
    placed = None if traits.annotations is None else traits.annotations.iloc[kept]
    unplaced = check_placed(names, placed, grouping.features)
    genes = _genes(
        next(iter(blocks.values())).genes if options["genes"] is None else options["genes"],
        names,
        placed,
    )
    if genes is None and grouping.features.annotations is not None and not marker.all():
        genes = _genes(
            None, grouping.features.column_names[~marker], grouping.features.annotations[~marker]
        )
    sizes = [marker.size, kept.size, 0 if genes is None else len(genes)]
    problem = Problem(
        grouping=grouping,
        dosages=dosages,
        as_typed=side_by_side(blocks).source if (imputed > MANY_IMPUTED).any() else ready.source,
        response_names=names,
        response_annotations=placed,
        values=values if everything else values[kept],
        families={at: one for at, r in enumerate(kept.tolist()) if (one := families[r])},
        scales=["none"] * kept.size,
        responses=prepared if everything else prepared.take(kept),
        design=design._replace(values=design.values[:, used_terms]),
        used_terms=used_terms,
        sex_means=sex_means,
        missing_codes=codes,
        prefixed=prefixed,
        places=places_of(
            [grouping.features.annotations, placed, genes],
            sizes,
            marker,
            imputed,
            options["cis_window"],
        ),
        kinship=kinship_of(options["kinship"], alignment.samples, alignment.rows[0], n_given),
        genes=genes,
        genes_given=options["genes"] is not None,
        trial=trial and trial.take(kept, slice(None)),
        curves=curves and curves.take(kept),
        interact_with=names_in(options["interact_with"]),
        notes=[
            *alignment.notes,
            *ready.notes,
            Note(
                "renamed",
                "feature",
                prefixed,
                "with the block in front, because several blocks use the name",
            ),
            *traits.notes,
            *kind_notes,
            *response_notes,
            *unplaced,
            outliers,
            *(extra.notes if extra else ()),
            *covariate_notes,
            Note("added", "covariate", ["sex"][: len(sex_means)], "because there are markers on X"),
        ],
    )
    together = modelled and options.get("method") != "cis"
    return problem.with_contrasts() if together and problem.environments else problem


def aligned_tables(
    features: Any, responses: Any, covariates: Any, reading: Reading, complete: bool = False
) -> Aligned:
    """With `complete`, the samples that lack a covariate are dropped."""
    blocks, traits, extra = gather_tables(features, responses, covariates, reading)
    *placed, traits = with_positions(
        [*blocks.values(), traits], reading.positions, reading.map_unit
    )
    # A fault in the IDs explains one in the values, so where it can, matching comes first.
    merging = reading.replicates not in (None, "error") or reading.environment is not None
    merging |= reading.time is not None
    alignment = None if merging else align([*placed, traits, *([extra] if extra else [])])
    words = reading.codes("responses") or ()
    traits = with_missing_codes(
        as_numbers(with_scores(traits, reading.family), "response", missing=words), words
    )[0]
    if extra:
        extra = without_codes(with_unique_names(extra, "covariate"), reading.codes("covariates"))
        extra = with_classes(extra, reading.categorical)
    elif names_in(reading.categorical):
        raise InputError("categorical names covariates, and there are none.")
    traits, trial, curves = with_unique_names(traits, "response"), None, None
    if reading.time is None:
        traits, extra, trial = merged(traits, extra, reading)
    else:
        traits, extra, curves = as_components(traits, extra, reading.time)
    alignment = alignment or align([*placed, traits, *([extra] if extra else [])])
    if extra and complete:
        alignment = _complete_covariates(_design(extra), alignment)
    unmatched = None
    coded, codes, given = {}, {}, reading.codes("features")
    for name, table, rows in zip(blocks, placed, alignment.rows, strict=False):
        table, found = with_missing_codes(as_numbers(table, "feature", missing=given or ()), given)
        codes[name] = (*found, *(code for code in given or () if isinstance(code, str)))
        if len(blocks) == 1 and table.samples is not None:
            unmatched = table, table.samples
        coded[name] = on_samples(with_unique_names(table, "feature"), rows, alignment.samples)
    traits = on_samples(traits, alignment.rows[len(blocks)], alignment.samples)
    trial = trial and trial.take(slice(None), alignment.rows[len(blocks)])
    curves = curves and curves._replace(readings=curves.readings[:, alignment.rows[len(blocks)]])
    return Aligned(
        coded, traits, extra, alignment, codes, placed[0].shape[0], trial, unmatched, curves
    )


def _genotypes_ready(blocks: dict[str, Table], modelled: bool) -> tuple[Table, Flags, Floats]:
    """The blocks side by side; which columns are markers; and their shares of filled calls."""
    ready, marker, imputed = {}, [], []
    for name, table in blocks.items():
        markers, filled = marker_columns(table), np.zeros(table.shape[1])
        ready[name] = table
        if not markers.all():
            check_counts(
                table.picked(np.flatnonzero(~markers)) if markers.any() else table, "features"
            )
        if markers.any():
            own = table if markers.all() else table.picked(np.flatnonzero(markers))
            own, filled[markers] = with_filled_calls(own) if modelled else (own, filled[markers])
            ready[name] = own = own if modelled else with_x_within_sexes(own)
            if not markers.all():
                both = SideBySide([own.source, Picked(table.source, np.flatnonzero(~markers))])
                back = np.argsort(np.argsort(~markers, kind="stable"))
                ready[name] = replace(table, values=Picked(both, back), notes=own.notes)
        marker.append(markers)
        imputed.append(filled)
    return side_by_side(ready), np.concatenate(marker), np.concatenate(imputed)


def _dosages(blocks: dict[str, Table], marker: Flags, grouping: Grouping) -> Dosages | None:
    """Those of the first block with heterozygotes, for every block that is coded like it."""
    first, eligible, start = None, np.zeros(marker.size, bool), 0
    for table in blocks.values():
        mine = np.flatnonzero(marker[start : start + table.shape[1]])
        markers = table if mine.size == table.shape[1] else table.picked(mine)
        if mine.size and (own := dosages_of(markers)) is not None:
            first = first or own
            if np.array_equal([own.ploidy, *own[2:]], [first.ploidy, *first[2:]], equal_nan=True):
                eligible[start + mine] = own.eligible
        start += table.shape[1]
    eligible = grouping.by_feature(eligible, np.logical_and)
    if grouping.bounds is not None:
        eligible &= np.diff(grouping.bounds) == 1
    return first._replace(eligible=eligible) if first is not None and eligible.any() else None


def _warn_if_swapped(marker: Flags, traits: Table) -> None:
    if not marker.any() and traits.shape[1] > max(marker.size, 10) and holds_markers(traits):
        warn(
            f"The responses in {traits.label} look like genotypes, and the features do not. If the "
            "two are swapped, give the markers first."
        )


def _genes(given: Any, names: pd.Index, placed: pd.DataFrame | None) -> pd.DataFrame | None:
    """Those given, or else the responses, if they have places."""
    if given is not None:
        return read_positions(given, "genes")
    known = placed is not None and "pos" in placed and placed["pos"].notna().any()
    return placed.set_axis(names) if placed is not None and known else None


def _design(covariates: Table) -> Design:
    design = design_of(covariates)
    design.values[:, np.isnan(design.values).all(axis=0)] = 0.0  # a wholly empty one is ignored
    return design


def _with_sex(design: Design, blocks: dict[str, Table]) -> tuple[Design, dict[str, float]]:
    """With the terms for sex and direction that the user's covariates do not hold already."""
    terms = sex_terms(blocks.values())
    if not terms:
        return design, {}
    adds = covariate_basis(np.column_stack([design.values, *terms.values()]))[1][-len(terms) :]
    terms = {sex: column for (sex, column), new in zip(terms.items(), adds, strict=True) if new}
    values = np.column_stack([design.values, *terms.values()])
    names = [*design.terms, *(f"sex={sex.name.lower()}" for sex in terms)]
    means = {sex.name: float(column.mean()) for sex, column in terms.items()}
    return design._replace(values=values, terms=names), means


def _complete_covariates(design: Design, alignment: Alignment) -> Alignment:
    """Drop the samples that lack a covariate, as R's `lm` does."""
    complete = ~np.isnan(design.values[alignment.rows[-1]]).any(axis=1)
    if not complete.all():
        ids = alignment.samples
        dropped = (
            [f"row {row + 1}" for row in np.flatnonzero(~complete)]
            if ids is None
            else list(ids[~complete])
        )
        (caution if len(dropped) > 0.1 * complete.size else warn)(
            f"Dropped {counted(len(dropped), 'sample')} with a missing covariate: {a_few(dropped)}."
        )
        alignment = Alignment(
            None if ids is None else ids[complete],
            [rows[complete] for rows in alignment.rows],
            [*alignment.notes, Note("dropped", "sample", dropped, "with a missing covariate")],
        )
    return alignment


def _independent_covariates(design: Design) -> tuple[Floats, Flags, list[Note]]:
    basis, used = covariate_basis(design.values)
    n, rank = basis.shape[1], basis.shape[0] - 1
    if n - rank < MIN_SAMPLES:
        raise InputError(
            f"Too few samples: the covariates take {rank} of the {n}, and at least {MIN_SAMPLES} "
            "must remain."
        )
    idle = [term for term, kept in zip(design.terms, used, strict=True) if not kept]
    if idle:
        warn(
            f"Skipped the covariates {a_few(idle)}: they are empty, constant or collinear with "
            "the others."
        )
    notes = [
        Note("skipped", "covariate", idle, "that are empty, constant or collinear with the others")
    ]
    for name, levels in design.categories.items():
        if levels:
            notes.append(
                Note("coded", "covariate", [name], f"as indicators, against {levels[0]!r}")
            )
    return basis, used, notes
