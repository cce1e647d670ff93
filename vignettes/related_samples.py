# %% [markdown]
# # What relatedness does to a scan
#
# Zhao et al. (2011, Nature Communications 2:467) measured 36 traits in rice varieties from all
# over the world. The varieties fall into a few old groups, which differ in most traits and at most
# markers. So nearly any marker goes with nearly any trait, without causing it.

# %%
import warnings

import matplotlib.pyplot as plt

import micbio

warnings.simplefilter("ignore", micbio.InputWarning)  # the summary repeats them

rice = micbio.datasets.rice_panel()
components = micbio.pp.principal_components(rice.to_df(), 2)
components.plot.scatter(*components.columns)
plt.show()

# %% [markdown]
# ## With and without the mixed model
#
# By default micbio checks whether the samples are related. Here they are, so each trait gets a
# heritability, and each test allows for the relatives' likeness. `kinship="none"` turns that off.

# %%
hits = micbio.scan(rice, "traits")
hits

# %%
naive = micbio.scan(rice, "traits", kinship="none", hidden_factors=0)
len(naive.pairs), len(hits.pairs)

# %% [markdown]
# The longer list is the worse one: on effects planted in these varieties, about half of such a
# list [is false](../docs/choosing.md#related-samples). The pictures show why. Without the mixed
# model the whole genome seems to act on the grain's amylose. With it, what stands out is the start
# of chromosome 6, where *Waxy* encodes the enzyme that makes amylose.

# %%
figure, axes = plt.subplots(2, 2, figsize=(10, 6.5), width_ratios=[2, 1], layout="constrained")
for result, (left, right) in zip((naive, hits), axes, strict=True):
    micbio.pl.manhattan(result, "Amylose.content", n_labels=2, ax=left)
    micbio.pl.qq(result, "Amylose.content", ax=right)
axes[0, 0].set_title("Samples taken as independent", loc="left", pad=20)
axes[1, 0].set_title("The default", loc="left", pad=20)
plt.show()

# %% [markdown]
# The inflation is the median test statistic over what chance gives. Under the mixed model it stays
# somewhat above 1, because each chromosome is left out of the kinship while it is tested, and so
# keeps its many true small effects.
#
# ## Heritability

# %%
columns = ["variance_explained", "heritability", "heritability_se"]
hits.responses.set_index("response").nlargest(8, "variance_explained")[columns].round(2)

# %% [markdown]
# If you have a pedigree, or a matrix from GEMMA, PLINK or GCTA, give it as `kinship`. It is matched
# by ID and used whole, so a marker then competes with its own share of it, which costs some power.
