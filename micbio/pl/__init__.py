"""Pictures of a result, or of an AnnData that `tl` wrote to under `key`.

Each takes `ax`, draws on a new figure without it, and returns the axes.
"""

from micbio.pl.genome import eqtl_map, genome
from micbio.pl.loci import locus
from micbio.pl.marginal import manhattan, qq
from micbio.pl.model import description_length, effects, trait_by_genotype

__all__ = [
    "description_length",
    "effects",
    "eqtl_map",
    "genome",
    "locus",
    "manhattan",
    "qq",
    "trait_by_genotype",
]
