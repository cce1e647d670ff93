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
"""The weight of the starting value in each learned part of the prior, in loci."""
LEAST_LOCI, LOCI_PER_RESPONSE = 10.0, 3.0
"""At least so many are expected, or so many for each of a few responses. A lone pair is then
reported about where Bonferroni's test is."""
NON_ADDITIVE_SHARE = 0.2
"""Of the loci, before any is seen. It costs the first additive one a third of a bit."""
SCALES = (1.5, 3.0, 6.0, 15.0, 45.0)
"""Of the effects, in standard errors. Effects below the first cannot be told from none."""
SCALE_WEIGHTS = (0.2, 0.45, 0.22, 0.09, 0.04)
"""Before any effect is seen. Most of those that can be found are only just large enough."""
POWERS = (0.0, 0.25, 0.5, 1.0)
"""How much more the leading factors get of an effect along the correlation."""
ALSO_ON_FACTORS = 0.05
"""The prior chance that a locus of some responses also acts on the hidden factors."""
EVEN_AFFINITY = 0.1
"""The share of a term's prior that all responses get alike, so that an unlikely one can join."""
LEAST_EFFECT = 1.0
"""In standard errors. A pattern that gives every response some effect counts only those beyond."""
TWO_CAUSES = 0.5
"""The prior chance that a shared locus is two causes. Learned, it would be too low: the search has
already split the clear ones."""
CHOSEN_LOCUS, CHOSEN_PAIR = (0.9, 0.5), (0.6, 0.3)
"""The probabilities at which each enters the model, and stays. With one, the loop would cycle."""
SELECTED = 0.5
"""A selection is those of the model's pairs that are likelier than not."""
BROAD = 4.0
"""A hotspot acts on this many times the root of the number of responses, and on n / 2."""
LEAST_PROBABILITY = 0.4
"""A less probable pair is not reported, however many sure ones would make room for it."""
SCREEN_COEFFICIENT_BITS = 1.5
"""About the least that a pair costs, so that the screen errs towards a closer look."""
SETTLED = 0.08
"""The change in a model's size after which the mixed model for many samples is fitted again."""
BETTER_CORRELATION = 0.1
"""The nats for each of its parameters that a new R must save, to replace the old."""
GROWN = 1.5
"""The growth of the model after which the heritabilities and the terms outside are tried again."""
CLEAR_SCORE = 4.0
"""In standard errors. A larger score owes little to being the best of many."""

# Scale
LEAST_MISFIT, CHANCE_MISFIT = 0.02, 5.0
"""Of a normal plot, as 1 - r². Less costs little power; and normal noise seldom passes 5 / n."""
UNEVEN_NATS = 4.0
"""The evidence that relatives are alike in the size of their noise, at which that is evened out."""
MOST_SQUARE, LEAST_VARIANCE = 9.0, 0.25
"""In usual variances: what one sample may say of its relatives' noise, and the least they get."""

# Curves and trials
SPLINES, MOST_COMPONENTS = 12, 8
"""Of a curve in one environment: enough for an effect that lasts a fifth of the time."""
LEAST_RELIABILITY = 0.3
"""A component that the readings give less well than this is mostly their noise."""
POOLED_PLOTS = 10.0
"""The weight, in plots, of the usual error variance in the estimate of an environment's own."""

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
EDGE_MARGIN = 3.0
"""In Tracy and Widom's units, which pure noise passes about once in 500."""
MOST_SCALE_ERRORS = (3.0, 1.0)
"""By how many standard errors the noise along a term may pass the usual. A new term may be the
noisiest of thousands; a hotspot that the model holds was picked for its effects."""
FACTOR_LEVEL = 0.01
"""The chance, over all features, that one is taken for the source of a factor that is noise."""
SWAY = 0.02
"""A response with less leverage on the factors' estimate hardly changes what the others see."""
LEAST_UNIQUE = 0.05
"""The least share of a response's noise that is its own. A copy of another would have none."""

# Loci
LINKED = 0.5
"""Features with this absolute correlation are one locus, as in clumping at r² = 0.25."""
FAINTLY_LINKED = 0.35
"""A locus's cause is sought no further than this correlation with its lead."""
FEW_RECOMBINANTS = 12
"""In samples' worth of variance, four to a recombinant. Among more responses than samples, some
are wild in any two samples, which so cannot show a second locus beside a hotspot."""
SAME_LOCUS = 0.8
"""Two codings of markers this closely linked describe one genotype, and are joined."""
NEGLIGIBLE_BITS = 14.0
"""A proxy this far behind its lead has a ten-thousandth of the weight, and is left out."""
NEAR_MISS_BITS = 5.0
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
MOST_FROM_ONE = 2 / 3
"""A pair that has more of its product from one sample is not weighed."""
DOMINANCE_LEVEL = 0.01
"""The p-value below which a cis lead, which is chosen as additive, is named for its dominance."""

# Prediction
FLATTERED_SQUARE = 8.0
"""An effect keeps z⁴ / (z⁴ + this²) of its posterior mean, as its marker was the best of many."""
OWN_SHARE = 0.25
"""How much of a pair's weight follows its own evidence: a hotspot may be two linked loci."""
WEAK_EFFECTS = 2
"""The effects too weak to report that each response is allowed."""

# Interactions
INTERACTION_SHARES, GENOME_INTERACTION_SHARES = (0.0, 0.2, 0.8), (0.4, 0.2, 0.4)
"""The prior shares of the interactions in which no, one and both loci have an effect alone."""
STRONG_EFFECTS = (0.5, 0.85)
"""The quantiles at which a main effect counts as strong, and as major. Large ones interact most."""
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
"""With more, markers are held in less precision."""
SKETCH_SAMPLES = 2048
"""Enough to tell how closely two features are linked."""
