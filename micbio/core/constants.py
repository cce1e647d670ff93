"""The constants that change results and are neither derived nor learned, each with its reason.

Tolerances of arithmetic are in `numeric.py`. Sizes that affect only speed stand where they are used.
"""

# Terms
LEAST_CLASS = 5
"""Samples in a genotype class before it gets an effect of its own: fewer could be outliers."""
LEAST_FOUNDER_SHARE = 0.05
"""Of a locus's mean variance. A founder with less is nearly absent, and would get a wild effect."""

# Priors
PSEUDO_TERMS = 2.0
"""The weight of the prior in each learned code, in chosen terms."""
NON_ADDITIVE_SHARE = 0.2
"""Of the loci, before any is seen. It costs the first additive one a third of a bit."""

# Loci
LINKED = 0.5
"""Features with this absolute correlation are one locus, as in PLINK's clumping at r² = 0.25."""
SAME_LOCUS = 0.8
"""Two codings of markers this closely linked describe one genotype, and are joined."""
NEGLIGIBLE_BITS = 14.0
"""A proxy this far behind its lead has a ten-thousandth of the weight, and is left out."""
NEAR_MISS_BITS = 4.0
"""A term this near to entering is held too: a scan may report it, and prediction averages it."""
COVERAGE = 0.95
"""Of a credible set."""
DOMINANCE_LEVEL = 0.01
"""The p-value below which a cis lead, which is chosen as additive, is named for its dominance."""
