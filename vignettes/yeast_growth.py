# %% [markdown]
# # Which loci make yeast grow?
#
# Cubillos et al. (2011, Molecular Ecology) crossed a West African strain of *Saccharomyces
# cerevisiae* with a Sake strain, and grew 96 of their offspring in 13 conditions. Each condition
# gives three traits: the rate of growth, its efficiency, and the time taken to adapt. Which of 183
# markers act on which of these 39 traits?
#
# With so few strains, a scan of one trait at a time finds only the largest effects. But a locus
# that matters under salt is likely to matter under lithium too. micbio pays for naming a marker
# once, however many traits it acts on, so a locus that is established elsewhere needs less
# evidence for the next trait.
#
# ## The files
#
# An analysis needs two tables with the strains' IDs. This cell writes them from the public cross,
# and one more with the genes' positions. For your own data, skip it and change the names in the
# next; the genes may also be a GFF3, GTF or BED file.

# %%
import warnings

import matplotlib.pyplot as plt

import micbio

warnings.simplefilter("ignore", micbio.InputWarning)  # each summary repeats them

cross = micbio.datasets.yeast_growth()
cross.to_df().to_csv("markers.tsv", sep="\t")
cross.obsm["growth"].to_csv("traits.tsv", sep="\t")
micbio.datasets.yeast_genes().to_csv("genes.tsv", sep="\t")

# %% [markdown]
# ## One model for all traits
#
# There is no penalty to choose. Strains are matched by ID, and the tables may lie either way round.

# %%
markers, traits = "markers.tsv", "traits.tsv"

fit = micbio.select(markers, traits, genes="genes.tsv")
fit

# %% [markdown]
# Read the last lines first: they say what was chosen for you, and what was done about gaps in the
# data. *Bits saved* is the evidence for a marker after it has paid for its place in the model, and
# each further bit doubles it. The [glossary](../docs/glossary.md) relates bits to LOD.
#
# The markers' names hold their positions, so they can be drawn along the genome.

# %%
micbio.pl.genome(fit)
plt.show()

# %% [markdown]
# The map of effects shows what is shared. `c04:0465000` moves the growth rate in both salts, and it
# has smaller effects in other conditions.

# %%
micbio.pl.effects(fit)
plt.show()

# %% [markdown]
# ## Copper and *CUP1*
#
# `c08:0197000` lies beside *CUP1*, whose protein binds copper. In `pairs`, `beta` is the change in
# the trait, in its own units, from allele 1 to allele 2.

# %%
copper = fit.pairs[fit.pairs["feature"] == "c08:0197000"]
copper[["feature", "response", "beta", "se", "lod", "variance_explained"]].round(2)

# %% [markdown]
# Always look at the data behind a pair. Here the two alleles differ as groups; the effect is not
# the work of a few strains.

# %%
figure, axes = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained")
for response, ax in zip(copper["response"], axes, strict=True):
    micbio.pl.trait_by_genotype(markers, traits, "c08:0197000", response, ax=ax)
plt.show()

# %% [markdown]
# ## Which gene?
#
# The cause is seldom a typed marker. Each locus has an interval that allows for that, and
# `candidates` lists the genes in it, nearest to the peak first. The salt locus's likely gene is
# *ENA1*, a pump for sodium and lithium. It lies at 535 kb: 70 kb from the lead marker, and nearer
# to the next one. So it is well inside the interval, but far down the list. With 96 strains and a
# marker every 65 kb, the data name a region, and what the genes do must narrow it.

# %%
salt = fit.candidates[fit.candidates["feature"] == "c04:0465000"]
print(len(salt), "genes")
salt.loc[salt["gene"] == "ENA1", ["gene", "rank", "distance", "start", "end"]]

# %%
micbio.pl.locus(fit, "c04:0465000")
plt.show()

# %% [markdown]
# ## A list with an error rate
#
# `select` gives the best model, but promises no error rate. For a table in a paper, use `scan`,
# whose `alpha` is the expected share of false pairs. `permutations` runs it again on shuffled
# strains, where there is nothing to find.

# %%
hits = micbio.scan(markers, traits, alpha=0.05, permutations=100)
hits.summary(top=0)

# %%
micbio.pl.manhattan(hits, "NaCl..Rate.")
plt.show()

# %% [markdown]
# ## Does it predict?
#
# Cross-validation fits on four fifths of the strains and predicts the rest. `ric` treats each
# trait alone, and `partial` is the thesis's way of sharing.

# %%
scores = micbio.cross_validate(markers, traits, methods=["adaptive", "partial", "ric"])
r2 = scores.pivot(index="response", columns="method", values="r2")
r2.mean().round(3)

# %%
ax = r2.sort_values("adaptive").plot.barh(
    figsize=(7, 9), width=0.8, color=["#0072B2", "#E69F00", "#999999"], fontsize=8
)
ax.set(xlabel="Cross-validated R²", ylabel="")
plt.tight_layout()
plt.show()

# %% [markdown]
# Traits with a strong locus are predicted well. Many others have nothing that 77 strains can
# reveal, and score about zero.
#
# ## Keep it and share it
#
# The saved file opens in Python with `micbio.load` and in R with `readMic`. The report is one web
# page that needs nothing else.

# %%
fit.save("growth.h5ad")
micbio.report.write(fit, "growth.html")
