# %% [markdown]
# # Yeast growth at full size
#
# Bloom et al. (2013, Nature 494:234) typed 1,008 offspring of a laboratory and a vineyard yeast at
# 11,623 markers, and grew them in 46 conditions. With ten times the strains of
# [the small cross](yeast-growth.md), each trait shows many loci, and intervals shrink to a few
# genes. The data set brings the genes' positions with it.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

import micbio

warnings.simplefilter("ignore", micbio.InputWarning)  # the summary repeats them

cross = micbio.datasets.yeast_bloom()
hits = micbio.scan(cross, "growth", alpha=0.05)
hits

# %% [markdown]
# Offspring of one cross are all about equally related, so there is no structure to correct. Most
# loci act on several traits, and some on dozens.

# %%
micbio.pl.genome(hits)
plt.show()

# %% [markdown]
# ## One trait
#
# Each marker is tested given the trait's other loci. The scan also draws on other traits, so some
# reported loci lie below the line that a single test must pass.

# %%
micbio.pl.manhattan(hits, "x4NQO")
plt.show()

# %% [markdown]
# ## From a locus to its genes
#
# The strongest locus for the mutagen 4NQO is known to be the repair gene *RAD5*.

# %%
lead = hits.pairs.query("response == 'x4NQO'").nlargest(1, "lod")["feature"].item()
hits.candidates.query("feature == @lead")[["gene", "rank", "distance", "start", "end"]]

# %%
micbio.pl.locus(hits, lead)
plt.show()

# %% [markdown]
# ## Loci that interact
#
# The scan also tests the products of the loci that it chose, at a false-discovery rate
# of their own.

# %%
hits.interactions[["feature", "other", "response", "q_value", "removable"]].head()

# %%
micbio.pl.interaction_map(hits)
plt.show()

# %% [markdown]
# The strongest is for growth on maltose: the locus on chromosome 11 matters only to strains that
# have the laboratory allele on chromosome 7.

# %%
top = hits.interactions.iloc[0]
micbio.pl.trait_by_genotype(cross, "growth", top["feature"], top["response"], other=top["other"])
plt.show()

# %% [markdown]
# ## How much is explained?
#
# `responses` sets the variance that a trait's loci explain beside its heritability, which is
# estimated from all markers. The gap belongs to effects too small to find.

# %%
ax = hits.responses.plot.scatter("heritability", "variance_explained", xerr="heritability_se")
ax.axline((0, 0), slope=1, color="grey", linewidth=0.8)
ax.set(xlabel="Heritability", ylabel="Variance explained by the loci", xlim=(0, 1), ylim=(0, 1))
plt.show()

# %% [markdown]
# ## Predict new strains
#
# `predict` adds those small effects back, as a polygenic part, and uses the interactions too.

# %%
held_out = np.arange(cross.n_obs) % 10 == 0
train, test = cross[~held_out], cross[held_out]
predicted = micbio.select(train, "growth").predict(test)
micbio.metrics.r2(test.obsm["growth"], predicted).describe().round(2)
