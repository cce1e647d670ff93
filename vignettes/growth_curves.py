# %% [markdown]
# # From growth curves to a gene
#
# Andreev et al. (2023) grew 912 segregants of a yeast cross in a plate reader, with and without the
# killer toxin K28. They traced resistance to a gene that they named *KTD1*. Here micbio maps the
# same curves, without first reducing them to a rate or an area.

# %%
import warnings

import matplotlib.pyplot as plt

import micbio

warnings.simplefilter("ignore", micbio.InputWarning)  # the summary repeats them

cross, readings = micbio.datasets.yeast_killer_toxin()
readings.head(3)

# %% [markdown]
# ## The scan
#
# The table has a row for each reading. `time` and `environment` name its columns, and the plate is
# a covariate. The whole curve is then one response, and each locus is reported once.

# %%
hits = micbio.scan(cross, readings, "plate", time="hours", environment="toxin")
hits.pairs[["feature", "beta", "time", "environment", "lod", "probability"]].round(2)

# %% [markdown]
# `beta` is the largest effect of one allele on the optical density, at the `time` and in the
# `environment` beside it. The strongest locus lies on chromosome 1, and acts only with the toxin.

# %%
lead = hits.features["feature"][0]
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
curves = readings.drop(columns="plate")
micbio.pl.curves_by_genotype(cross, curves, lead, time="hours", environment="toxin", ax=left)
micbio.pl.effect_curve(hits, lead, ax=right)
plt.show()

# %% [markdown]
# ## Which loci does the toxin change?

# %%
hits.interactions.query("other == 'toxin'")[["feature", "q_value"]]

# %%
micbio.pl.lod_over_time(hits)
plt.show()

# %% [markdown]
# ## The gene
#
# The interval is about 2 kb long. *KTD1* is among its genes, under its systematic name YAR028W.
# The map alone cannot tell it from its neighbours, which takes an experiment.

# %%
micbio.pl.locus(hits, lead)
plt.show()

# %% [markdown]
# ## The usual summaries
#
# If you want the lag, the rate and the yield as plain traits, or a list of odd wells:

# %%
wells = micbio.pp.growth_summaries(
    readings.reset_index(), "od600", time="hours", by=["strain", "toxin"]
)
wells.groupby("toxin")[["lag", "rate", "yield"]].median().round(2)

# %%
wells.query("flag != ''").groupby(["toxin", "flag"]).size()
