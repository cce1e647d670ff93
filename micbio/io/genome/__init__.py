"""Alleles, ploidy, chromosomes, positions and genes."""
