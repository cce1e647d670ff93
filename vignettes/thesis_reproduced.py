# %% [markdown]
# # The thesis reproduced
#
# MIC comes from Tomasik (2009), *A Minimum Description Length Approach to Multitask Feature
# Selection*. Its claim is that naming a feature once, for all the responses that it enters, finds
# effects that are too weak to find one response at a time. This page runs its experiments again.
# `micbio reproduce` prints the same tables from the shell.
#
# Each cell reads `thesis | micbio`. The columns `adaptive` and `calibrated` are micbio's defaults,
# which the thesis does not have. All data are simulated, except in the last section.

# %%
import os

import matplotlib.pyplot as plt

from micbio import thesis

# Simulated data sets in each scenario. Fewer give a quick look.
instances = int(os.environ.get("MICBIO_INSTANCES", 25))


def show(table):
    print(thesis.side_by_side(table).to_string())


# %% [markdown]
# ## Predicting binary responses
#
# There are 100 samples, 2,000 features and 20 responses with four causes each. In the *full*
# scenario all responses have the same causes, in the *independent* one each has its own, and the
# *partial* one lies between.

# %%
prediction = thesis.prediction(instances)
show(prediction)

# %%
errors = prediction[prediction["measure"] == "test error"]
figure, axes = plt.subplots(1, 3, figsize=(9, 3), sharex=True, sharey=True, layout="constrained")
for (scenario, rows), ax in zip(errors.groupby("scenario", sort=False), axes, strict=True):
    ax.plot(rows["micbio"], rows["method"], "o", color="#0072B2", label="micbio")
    ax.plot(rows["published"], rows["method"], "x", color="#D55E00", label="thesis")
    ax.set(title=scenario.capitalize(), xlabel="Test error", xlim=(0, 0.55))
    ax.grid(axis="y", color="#eeeeee")
axes[0].invert_yaxis()
axes[0].legend(frameon=False)
plt.show()

# %% [markdown]
# The claim holds. Full MIC is good only when everything is shared, and RIC, which shares nothing,
# gains nothing when it is. Partial MIC does well wherever causes are shared, but pays for it where
# none is. The adaptive code learns how much is shared, and is at or near the best in all three.
#
# ## Testing
#
# Here each feature is tested alone, among 1,000. MIC's two scans have no level to set, so each
# usual method is given the level at which its precision matches theirs. Read across `recall`:
# where causes are shared, MIC finds more at the same precision.

# %%
show(thesis.testing(instances))

# %% [markdown]
# ## Testing on yeast markers
#
# Growth is simulated on 526 markers of the BY by RM cross (Brem and Kruglyak 2005), or on normal
# features with none, half or all of their correlation. Few causes are shared here, and MIC gains
# nothing. Precision counts only the causal marker itself, so it collapses under linkage for every
# method that tests markers alone. `calibrated` tests each given the others, and loses far less.

# %%
show(thesis.yeast_testing(instances))

# %% [markdown]
# ## Real data
#
# The thesis's own yeast and breast cancer sets could not be obtained. These are the nearest public
# sets, so compare the order of the methods and not the figures:
#
# - growth from markers: the West African by Sake cross (Cubillos et al. 2011);
# - markers from transcripts: the BY by RM cross;
# - clinical outcomes from expression: 128 patients with leukaemia (Chiaretti et al. 2004), from
#   Bioconductor's ALL package.

# %%
show(thesis.real_data())

# %% [markdown]
# `majority` always guesses the commoner class. The manual's page on the thesis explains each figure
# that differs by more than chance.
