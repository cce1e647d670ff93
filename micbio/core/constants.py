"""The constants that change results and are neither derived nor learned, each with its reason.

Tolerances of arithmetic are in `numeric.py`. Sizes that bound only time or memory, and the grids of
numerical methods, stand where they are used.
"""

# Terms
LEAST_CLASS = 5
"""Samples in a genotype class before it gets an effect of its own: fewer could be outliers."""
LEAST_FOUNDER_SHARE = 0.05
"""Of a locus's mean variance. A founder with less is nearly absent, and would get a wild effect."""
MANY_IMPUTED = 0.05
"""With a smaller share of its calls missing, a feature's variance is off by less than that."""
LINKAGE_CHI_SQUARE = 30.0
"""A marker fills another's gaps only if chance would not link them so among thousands."""
LINKAGE_STEEPNESS = 3
"""Linked markers weigh as (1 - r²) to minus this power, since their errors are not independent."""

# Priors
PSEUDO_TERMS = 2.0
"""The weight of the prior in each learned code, in chosen terms."""
NON_ADDITIVE_SHARE = 0.2
"""Of the loci, before any is seen. It costs the first additive one a third of a bit."""
SIZE_BANDWIDTH = 0.5
"""In doublings: how far a term's number of responses makes nearby numbers likelier."""
SETTLED = 0.02
"""The share of the pairs that may still change when the noise is learned from them."""

# Relatedness
RELATED_INFLATION, RELATED_Z = 0.03, 4.0
"""Samples are related if they would inflate chi-square by this much, and this far beyond chance."""
LINKAGE_FADING = 1.5
"""Without a map, likeness that falls by this factor along the markers is linkage, not kinship."""
POLYGENIC_NATS = 1.0
"""The evidence for a polygenic term that related samples need: little, as false pairs cost more."""
POLYGENIC_GAIN = 0.02
"""The share of the variance that it must remove in unrelated ones, where it serves power alone."""

# Hidden factors
MAX_FACTORS, SAMPLES_PER_FACTOR = 100, 5
"""More factors would span too much of every feature."""
RESPONSES_PER_FACTOR = 3
"""It takes three responses to tell a factor from their own noise (Anderson and Rubin 1956)."""
EDGE_MARGIN = 3.0
"""In Tracy and Widom's units, which pure noise passes about once in 500."""
REWEIGHTINGS, LEAST_UNIQUE = 2, 0.05
"""Responses are weighed by their own noise, but never as if it were less than this share."""
DERIVED_SHARE = 0.01
"""A response with less noise of its own is a copy or a sum of others, and is tested as it is."""
POLYGENIC_PAIRS = 5
"""For each response. With more, the factors may be made of genetic effects too weak to choose."""
FACTOR_ADVANTAGE, FACTOR_SLACK = 0.1, 8
"""There the factors must add this share of pairs, less a few, since they cost resolution."""

# Loci
LINKED = 0.5
"""Features with this absolute correlation are one locus, as in clumping at r² = 0.25."""
DISTINCT_NAMES = 1.25
"""A second, unshared pair within that linkage must save this many times a name's bits."""
FAINTLY_LINKED = 0.25
"""A locus's cause is sought no further than this correlation with its lead."""
SAME_LOCUS = 0.8
"""Two codings of markers this closely linked describe one genotype, and are joined."""
NEGLIGIBLE_BITS = 14.0
"""A proxy this far behind its lead has a ten-thousandth of the weight, and is left out."""
NEAR_MISS_BITS = 4.0
"""A term this near to entering is held too: a scan may report it, and prediction averages it."""
COVERAGE = 0.95
"""Of a credible set."""
INTERVAL_MASS = 0.99
"""More than the 95% claimed: the few recombinants within a gap are not the expected ones."""
MOST_CHI_SQUARE = 0.5
"""For each sample, in an interval. At more, one wrong call would outweigh the map."""

# Tests
COUNTED_Z = 4.0
"""The |z| at which effective tests are counted. Linkage saves more tests at a lower one."""
TAIL_TOLERANCE = 0.08
"""The share by which normal theory may overstate chi-square before the saddlepoint takes over."""
SHARED_RESPONSES, STRATUM_RATIO = 2, 8
"""A term is shared once it has this many other responses; each stratum has eight times as many."""
LARGEST_RESIDUAL = 0.06
"""Of a unit residual. Below it no sample moves a balanced marker's z by more than that."""
MANY_PAIRS = 400
"""A model this large is final once a pass over all features hardly enlarges it."""
PROOF_BITS = 8.0
"""What a term must save to count as shared. Chance does so with probability 2^-8 at most."""
FIRST_DISCOVERY = 0.25
"""The share of alpha that a chromosome's first discovery gets, as there are many chromosomes."""
SAME_PATTERN = 0.75
"""The prior chance that a shared group acts on one more response through the same columns."""
DOMINANCE_LEVEL = 0.01
"""The p-value below which a cis lead, which is chosen as additive, is named for its dominance."""

# Prediction
SHRINK_Z2, BINARY_SHRINK_Z2 = 15.0, 4.0
"""A coefficient keeps z⁴ / (z⁴ + this²) of itself: the barely chosen are flattered most.

On 0/1 values even a decisive effect has a modest z.
"""
OWN_SHARE = 0.25
"""How much of a pair's weight follows its own evidence: a hotspot may be two linked loci."""
WEAK_EFFECTS = 2
"""The effects too weak to report that each response is allowed."""

# Interactions
INTERACTION_SHARES, GENOME_INTERACTION_SHARES = (0.0, 0.2, 0.8), (0.4, 0.2, 0.4)
"""The prior shares of the interactions in which no, one and both loci have an effect alone."""
INTERACTION_FDR = 0.1
"""For a selection, which has no alpha of its own."""

# Transcripts
SAME_VALUES = 0.99995
"""A measured feature that follows a response this closely is that response."""
MAX_PROGRAMS, PROGRAM_MEMBER = 12, 0.6
"""A program is one of the broadest factors, and its members have this correlation with it."""
CIS_MEDIATORS = 0.8
"""The share of a mediator's prior that goes to the genes at the locus."""
MIXUP_NATS = 10.0
"""The log likelihood ratio at which a sample is said to have another's genotypes."""
DUPLICATE = 0.97
"""The correlation of two samples over all features at which they are one. Siblings have a half."""

# Size
MANY_SAMPLES = 8000
"""With more, markers are held in less precision, and chromosomes take turns in a search."""
SKETCH_SAMPLES = 2048
"""Enough to tell how closely two features are linked."""
