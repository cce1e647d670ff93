# %% [markdown]
# # A population of many parents
#
# The Arabidopsis MAGIC lines descend from 19 founders (Kover et al. 2009). Gnan et al. (2014,
# Genetics 198:1751) measured seeds, fruits and flowering in 703 of them. A SNP has two alleles and
# a locus here has nineteen, so micbio first works out which founder each line has at each place.

# %%
import warnings

import matplotlib.pyplot as plt

import micbio

warnings.simplefilter("ignore", micbio.InputWarning)  # the summary repeats them

lines = micbio.datasets.arabidopsis_magic()  # or micbio.founder_probabilities("cross.yaml")
lines.var[["locus", "founder", "chrom", "pos"]].head(3)

# %% [markdown]
# ## The scan
#
# Each locus is one feature. `scan` would also take R/qtl2's control file itself.

# %%
hits = micbio.scan(lines, "phenotypes", alpha=0.1)
print(hits.summary(top=5))

# %%
micbio.pl.manhattan(hits, "fruit_length")
plt.show()

# %% [markdown]
# ## Which founders carry the allele?
#
# The locus for fruit length on chromosome 2 is *ERECTA*, of which the founder Ler has a mutant
# allele. The effects are shrunken, so a founder that few lines have at a locus stays near zero.

# %%
lead = hits.pairs.query("response == 'fruit_length'").nlargest(1, "lod")["feature"].item()
micbio.pl.founder_scan(hits, lead, "fruit_length")
plt.show()

# %% [markdown]
# At the top of chromosome 4, beside *FRIGIDA*, the founders fall into an early and a late class.
# `allele` gives that split, which says which variants could be the cause.

# %%
micbio.pl.founder_effects(hits, response="bolting_days")
plt.show()

# %%
effects = hits.founder_effects.query("response == 'bolting_days' and chrom == '4' and pos < 1e6")
effects.query("allele == 1")[["feature", "founder", "effect", "se"]].round(1)
