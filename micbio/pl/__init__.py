"""Pictures of a result, or of an AnnData that `tl` wrote to under `key`.

Each also takes `ax`, draws on a new figure without it, and returns the axes. `trait_by_genotype`
and `curves_by_genotype` take the data, and no result. `table` gives any picture's data.
"""

from micbio.pl.curves import curves_by_genotype, effect_curve, lod_over_time
from micbio.pl.data import trait_by_genotype
from micbio.pl.dependent import interaction_map, level_effects
from micbio.pl.draw import table
from micbio.pl.founders import founder_effects, founder_scan
from micbio.pl.genome import eqtl_map, genome
from micbio.pl.loci import locus
from micbio.pl.marginal import manhattan, qq
from micbio.pl.mediation import chains, mediator_scan
from micbio.pl.model import description_length, effects

__all__ = [
    "chains",
    "curves_by_genotype",
    "description_length",
    "effect_curve",
    "effects",
    "eqtl_map",
    "founder_effects",
    "founder_scan",
    "genome",
    "interaction_map",
    "level_effects",
    "locus",
    "lod_over_time",
    "manhattan",
    "mediator_scan",
    "qq",
    "table",
    "trait_by_genotype",
]
