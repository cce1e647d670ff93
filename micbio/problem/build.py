"""Build the Problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.covariance.responses import Responses, covariate_basis, prepare_responses
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.terms.dominance import Dosages
from micbio.core.terms.stream import Source
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.dispatch import read_positions
from micbio.io.genome.coding import as_numbers
from micbio.io.genome.markers import holds_markers
from micbio.io.genome.sentinels import warn_of_sentinels, with_missing_codes
from micbio.io.labels import with_positions, with_unique_names
from micbio.io.table import Note, Table
from micbio.options import Reading
from micbio.problem.covariates import Design, design_of, without_codes
from micbio.problem.dosages import dosages_of
from micbio.problem.features import on_samples, side_by_side, with_block_names
from micbio.problem.genotypes import typing_strata, with_filled_calls, with_x_within_sexes
from micbio.problem.groups import Grouping, grouping_of, holds_probabilities
from micbio.problem.inputs import gather_tables
from micbio.problem.kinship import kinship_of
from micbio.problem.places import Places, places_of
from micbio.problem.replicates import merged_covariates, merged_responses
from micbio.problem.responses import MIN_SAMPLES, code_binary, response_values, usable_responses
from micbio.problem.samples import Alignment, align


@dataclass(frozen=True)
class Problem:
    grouping: Grouping
    dosages: Dosages | None
    as_typed: Source  # the features before any call was filled in
    response_names: pd.Index
    response_annotations: pd.DataFrame | None
    values: Floats  # the responses as given, responses by samples; binomial ones as 0 and 1
    binomial: Flags
    responses: Responses
    design: Design  # without the terms that add nothing
    used_terms: Flags  # which of the covariates' terms those are
    missing_codes: dict[str, tuple[Any, ...]]  # by block
    prefixed: list[str]  # the names that several blocks use
    places: Places
    kinship: Floats | None  # the user's own
    genes: pd.DataFrame | None
    genes_given: bool
    notes: list[Note]

    @property
    def features(self) -> Table:
        return self.grouping.features

    @property
    def n(self) -> int:
        return self.values.shape[1]

    def strata(self) -> Ints:
        return typing_strata(self.as_typed)


class Aligned(NamedTuple):
    """Features and responses as numbers on the common samples; the covariates as they came."""

    blocks: dict[str, Table]
    traits: Table
    covariates: Table | None
    alignment: Alignment
    missing_codes: dict[str, tuple[Any, ...]]
    n_given: int  # samples in the first block


def build_problem(
    features: Any, responses: Any, covariates: Any, options: Mapping[str, Any], modelled: bool
) -> Problem:
    """`modelled` says whether the method is one of the defaults, which fill calls from the map."""
    blocks, traits, extra, alignment, codes, n_given = aligned_tables(
        features, responses, covariates, Reading.of(options), complete=True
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
    basis, used_terms, covariate_notes = _independent_covariates(design)

    blocks, prefixed = with_block_names(blocks)
    ready, marker, imputed = _genotypes_ready(blocks, modelled)
    grouping = grouping_of(ready, options["groups"], n - len(basis) + 1)
    dosages = (
        _dosages(blocks, marker, grouping) if modelled and options["dominance"] != "none" else None
    )
    marker = grouping.by_feature(marker, np.logical_and) | holds_probabilities(grouping)
    imputed = grouping.by_feature(imputed, np.logical_or)
    _warn_if_swapped(marker, traits)
    values = response_values(traits)
    binomial, binary_notes = code_binary(values, traits, options.get("family", "gaussian"))
    prepared = prepare_responses(values, basis)
    kept, response_notes = usable_responses(prepared, traits)
    everything = kept.size == prepared.h
    names = traits.column_names if everything else traits.column_names[kept]
    placed = None if traits.annotations is None else traits.annotations.iloc[kept]
    genes = _genes(
        next(iter(blocks.values())).genes if options["genes"] is None else options["genes"],
        names,
        placed,
    )
    sizes = [marker.size, kept.size, 0 if genes is None else len(genes)]
    return Problem(
        grouping=grouping,
        dosages=dosages,
        as_typed=side_by_side(blocks).source if imputed.any() else ready.source,
        response_names=names,
        response_annotations=placed,
        values=values if everything else values[kept],
        binomial=binomial[kept],
        responses=prepared if everything else prepared.take(kept),
        design=design._replace(values=design.values[:, used_terms]),
        used_terms=used_terms,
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
            *binary_notes,
            *response_notes,
            *(extra.notes if extra else ()),
            *covariate_notes,
        ],
    )


def aligned_tables(
    features: Any, responses: Any, covariates: Any, reading: Reading, complete: bool = False
) -> Aligned:
    """With `complete`, the samples that lack a covariate are dropped."""
    blocks, traits, extra = gather_tables(features, responses, covariates, reading)
    *placed, traits = with_positions([*blocks.values(), traits], reading.positions)
    # A fault in the IDs explains one in the values, so where it can, matching comes first.
    merging = reading.replicates not in (None, "error")
    alignment = None if merging else align([*placed, traits, *([extra] if extra else [])])
    words = reading.codes("responses") or ()
    traits = with_missing_codes(as_numbers(traits, "response", missing=words), words)[0]
    traits = merged_responses(with_unique_names(traits, "response"), reading.replicates)
    if extra:
        extra = without_codes(with_unique_names(extra, "covariate"), reading.codes("covariates"))
        extra = merged_covariates(extra, reading.replicates)
    alignment = alignment or align([*placed, traits, *([extra] if extra else [])])
    if extra and complete:
        alignment = _complete_covariates(_design(extra), alignment)
    coded, codes, given = {}, {}, reading.codes("features")
    for name, table, rows in zip(blocks, placed, alignment.rows, strict=False):
        table, found = with_missing_codes(as_numbers(table, "feature", missing=given or ()), given)
        codes[name] = (*found, *(code for code in given or () if isinstance(code, str)))
        coded[name] = on_samples(with_unique_names(table, "feature"), rows, alignment.samples)
    traits = on_samples(traits, alignment.rows[len(blocks)], alignment.samples)
    return Aligned(coded, traits, extra, alignment, codes, placed[0].shape[0])


def _genotypes_ready(blocks: dict[str, Table], modelled: bool) -> tuple[Table, Flags, Flags]:
    """The blocks side by side; which columns are markers; and which had many calls filled in."""
    ready, marker, imputed = {}, [], []
    for name, table in blocks.items():
        markers, filled = holds_markers(table), np.zeros(table.shape[1], bool)
        if markers and modelled:
            table, filled = with_filled_calls(table)
        ready[name] = with_x_within_sexes(table) if markers else table
        marker.append(np.full(table.shape[1], markers))
        imputed.append(filled)
    return side_by_side(ready), np.concatenate(marker), np.concatenate(imputed)


def _dosages(blocks: dict[str, Table], marker: Flags, grouping: Grouping) -> Dosages | None:
    """Those of the first block with heterozygotes, for every block that is coded like it."""
    first, eligible, start = None, np.zeros(marker.size, bool), 0
    for table in blocks.values():
        if table.shape[1] and marker[start] and (own := dosages_of(table)) is not None:
            first = first or own
            if np.array_equal([own.ploidy, *own[2:]], [first.ploidy, *first[2:]], equal_nan=True):
                eligible[start : start + table.shape[1]] = own.eligible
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
    return placed.set_axis(names) if placed is not None and "pos" in placed else None


def _design(covariates: Table) -> Design:
    design = design_of(covariates)
    design.values[:, np.isnan(design.values).all(axis=0)] = 0.0  # a wholly empty one is ignored
    return design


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
        warn(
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
