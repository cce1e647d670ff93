"""Pictures of a result. Each takes `ax`, draws on a new figure without it, and returns the axes."""

from micbio.pl.genome import eqtl_map, genome, locus
from micbio.pl.model import description_length, effects, trait_by_genotype

__all__ = ["description_length", "effects", "eqtl_map", "genome", "locus", "trait_by_genotype"]
