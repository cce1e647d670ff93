"""Build the Problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.data.responses import Responses, covariate_basis, prepare_responses
from micbio.core.numeric import Flags, Floats
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.dispatch import gather
from micbio.io.genome.coding import as_numbers, with_missing_codes
from micbio.io.genome.positions import position_columns
from micbio.io.labels import with_positions, with_unique_names
from micbio.io.table import Note, Table
from micbio.options import Reading
from micbio.problem.covariates import Design, design_of
from micbio.problem.features import on_samples, side_by_side, with_block_names
from micbio.problem.places import Places, places_of
from micbio.problem.inputs import side_table
from micbio.problem.responses import MIN_SAMPLES, code_binary, response_values, usable_responses
from micbio.problem.samples import Alignment, align, orient, stated


@dataclass(frozen=True)
class Problem:
    features: Table
    response_names: pd.Index
    response_annotations: pd.DataFrame | None
    values: Floats  # the responses as given, responses by samples; binomial ones as 0 and 1
    binomial: Flags
    responses: Responses
    design: Design  # without the terms that add nothing
    used_terms: Flags  # which of the covariates' terms those are
    missing_codes: dict[str, tuple[float, ...]]  # by block
    prefixed: list[str]  # the names that several blocks use
    notes: list[Note]
    places: Places
    kinship: Floats | None
    genes: pd.DataFrame | None
    genes_given: bool

    def strata(self):
        return np.zeros(self.n, int)

    @property
    def n(self) -> int:
        return self.values.shape[1]


def build_problem(
    features: Any, responses: Any, covariates: Any, reading: Reading, options: Any, modelled: bool
) -> Problem:
    family = options.get('family', 'gaussian')
    blocks, traits, extra = gather_tables(features, responses, covariates, reading)
    alignment = align([*blocks.values(), traits, *([extra] if extra else [])])
    design = Design(np.empty((alignment.rows[0].size, 0)), [], {})
    if extra:
        design, alignment = _complete_covariates(
            design_of(with_unique_names(extra, "covariate")), alignment
        )
    n = alignment.rows[0].size
    if n < MIN_SAMPLES:
        raise InputError(
            f"Too few samples: the inputs have {n} in common, and at least {MIN_SAMPLES} are "
            "needed."
        )
    basis, used_terms, covariate_notes = _independent_covariates(design)

    joined, traits, codes, prefixed = aligned_tables(blocks, traits, alignment, reading)
    values = response_values(traits)
    binomial, binary_notes = code_binary(values, traits, family)
    prepared = prepare_responses(values, basis)
    kept, response_notes = usable_responses(prepared, traits)
    everything = kept.size == prepared.h
    from micbio.io.genome.markers import holds_markers
    mk = np.full(joined.shape[1], holds_markers(joined))
    ra = None if traits.annotations is None else traits.annotations.iloc[kept]
    return Problem(
        places=places_of([joined.annotations, ra, None], [joined.shape[1], kept.size, 0], mk, np.zeros(mk.size, bool), options['cis_window']), kinship=None, genes=None, genes_given=False,
        features=joined,
        response_names=traits.column_names if everything else traits.column_names[kept],
        response_annotations=None if traits.annotations is None else traits.annotations.iloc[kept],
        values=values if everything else values[kept],
        binomial=binomial[kept],
        responses=prepared if everything else prepared.take(kept),
        design=design._replace(values=design.values[:, used_terms]),
        used_terms=used_terms,
        missing_codes=codes,
        prefixed=prefixed,
        notes=[
            *alignment.notes,
            *joined.notes,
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


def gather_tables(
    features: Any, responses: Any, covariates: Any, reading: Reading
) -> tuple[dict[str, Table], Table, Table | None]:
    """The inputs as tables with samples in rows."""
    bundle = gather(features, "features", reading.layer)
    traits = stated(side_table(responses, "responses", bundle), reading.orientation("responses"))
    listed = (
        getattr(features, "uns", {}).get("positions") if hasattr(type(features), "obsm") else None
    )
    if (
        isinstance(listed, pd.DataFrame)
        and position_columns(list(listed.columns))
        and traits.column_names.isin(listed.index).any()
    ):
        traits = with_positions([traits], listed)[0]
    blocks = {}
    for name, table in bundle.tables.items():
        blocks[name], traits = orient(stated(table, reading.orientation("features")), traits)
    if covariates is None:
        return blocks, traits, None
    extra = stated(side_table(covariates, "covariates", bundle), reading.orientation("covariates"))
    return blocks, traits, orient(traits, extra)[1]


def aligned_tables(
    blocks: dict[str, Table], traits: Table, alignment: Alignment, reading: Reading
) -> tuple[Table, Table, dict[str, tuple[float, ...]], list[str]]:
    """Features and responses as numbers on the common samples.

    Also returns each block's missing-value codes, and the names that got their block as a prefix.
    """
    *placed, traits = with_positions([*blocks.values(), traits], reading.positions)
    coded, codes = {}, {}
    for name, table, rows in zip(blocks, placed, alignment.rows, strict=False):
        table, codes[name] = with_missing_codes(as_numbers(table, "feature"), reading.codes('features'))
        coded[name] = on_samples(with_unique_names(table, "feature"), rows, alignment.samples)
    coded, prefixed = with_block_names(coded)
    traits = with_unique_names(as_numbers(traits, "response"), "response")
    traits = on_samples(traits, alignment.rows[len(blocks)], alignment.samples)
    return side_by_side(coded), traits, codes, prefixed


def _complete_covariates(design: Design, alignment: Alignment) -> tuple[Design, Alignment]:
    """Drop the samples that lack a covariate, as R's `lm` does; a wholly empty one is ignored."""
    values = design.values[alignment.rows[-1]]
    values[:, np.isnan(values).all(axis=0)] = 0.0
    complete = ~np.isnan(values).any(axis=1)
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
    return design._replace(values=values[complete]), alignment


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
