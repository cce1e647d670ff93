"""`founder_probabilities`: the step from calls to founders, to look at, save and reuse."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from micbio.core.threads import team
from micbio.errors import InputError
from micbio.io.dispatch import gather
from micbio.io.genome.coding import as_numbers
from micbio.io.reader import to_anndata
from micbio.problem.genotypes import with_filled_calls
from micbio.runtime.runners import thread_count

if TYPE_CHECKING:
    from anndata import AnnData


def founder_probabilities(cross: Any) -> AnnData:
    """Each sample's expected share of every founder at every locus, given its calls.

    Parameters
    ----------
    cross
        R/qtl2's control file or zip, or a saved `cross2` or `calc_genoprob` object.

    Returns
    -------
    AnnData
        A column for each locus and founder, named in `var["locus"]` and `var["founder"]`. A cross
        of two parents has one column for each marker instead: the expected dosage, which is the
        call itself where there is one. `select`, `scan` and `predict` take either, also from an
        h5ad file.
    """
    with team(thread_count(None)):
        table = next(iter(gather(cross, "cross").tables.values()))
    if table.loci is None:
        if table.cross is None and not table.genotypes:
            raise InputError(f"{table.label} is not a cross: it does not say how it was bred.")
        table = with_filled_calls(as_numbers(table, "feature"))[0]
    return to_anndata(table, "")
