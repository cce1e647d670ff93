# %% [markdown]
# # Markers and transcripts together
#
# A variant can change growth directly, or through the genes whose expression it changes. Tomasik
# (2009) therefore offered MIC both kinds of feature, and let it predict groups of similar growth
# conditions. This page follows that analysis.
#
# **The growth here is simulated.** The markers and transcripts are real, from 112 segregants of
# the BY by RM cross (Brem and Kruglyak 2005, PNAS), but that set comes with no growth traits.
# Since the causes are planted, the result can be checked against them.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import micbio

cross = micbio.datasets.yeast_eqtl()
markers = cross.to_df()
transcripts = micbio.pp.most_variable(cross.obsm["expression"], 2000)

# %% [markdown]
# ## Simulated growth in 60 conditions
#
# There are twelve kinds of stress, each tried in five conditions. A marker beside *MKT1* acts on
# eight kinds, and one beside *HAP1* on four. The level of the transcript *HSP12* acts on six, and
# that of *PHO84* on three. Each kind has noise of its own, and so does each condition.

# %%
rng = np.random.default_rng(0)
everything = markers.join(transcripts)
causes = {"chr14_449639": range(8), "chr12_659357": range(8, 12)}
causes |= {"HSP12": range(3, 9), "PHO84": range(9, 12)}

stress = rng.normal(size=(len(markers), 12))
for cause, kinds in causes.items():
    level = (everything[cause] - everything[cause].mean()) / everything[cause].std()
    for kind in kinds:
        stress[:, kind] += rng.choice([-1, 1]) * rng.uniform(0.4, 0.8) * level
growth = pd.DataFrame(
    np.repeat(stress, 5, axis=1) + rng.normal(0, 0.6, (len(markers), 60)),
    index=markers.index,
    columns=[f"stress{kind + 1:02d}_{dose}" for kind in range(12) for dose in "abcde"],
)

# %% [markdown]
# ## Group the conditions
#
# Conditions that strains answer alike are nearly one trait measured several times. The thesis
# clusters them by correlation and averages each group, which lowers the noise. Here the groups are
# the twelve kinds of stress.

# %%
groups = micbio.pp.response_groups(growth, 12)
grouped = micbio.pp.cluster_responses(growth, groups=groups)
for group, members in groups.groupby(groups):
    print(group, *members.index)

# %% [markdown]
# ## Let both kinds of feature compete
#
# A dict gives several blocks of features. Units do not matter, so markers coded 1 and 2 compete
# fairly with log expression ratios.

# %%
blocks = {"markers": markers, "transcripts": transcripts}
fit = micbio.select(blocks, grouped)
fit.features[["feature", "block", "n_responses", "bits_saved", "set_size"]].round(1)

# %%
micbio.pl.effects(fit)
plt.show()

# %% [markdown]
# The model holds the four planted causes, each with as many groups as were planted, and no other
# feature. `select` has no error rate, though; `scan` tests each pair, and here it agrees.

# %%
hits = micbio.scan(blocks, grouped, alpha=0.05)
hits.features[["feature", "n_responses"]]

# %% [markdown]
# A transcript that a locus controls tightly is nearly a copy of that locus's marker, and the data
# may not tell them apart. The credible sets say what else could be the cause, whichever block it
# is in. Here the only doubt is between two markers that are the same in every strain.

# %%
sets = fit.credible_sets
sets.groupby("feature", sort=False).head(3)[["feature", "member", "probability"]].round(2)

# %% [markdown]
# A chosen transcript predicts growth; that does not show that it causes growth. In real data it
# may as well answer to growth, or share a regulator with the true cause.
#
# ## Do the transcripts help to predict?
#
# As in the thesis, each group is cut at its mean into good and poor growth, and the score is the
# share of held-out strains put in the wrong class. The grouping and the cut are learned inside
# each fold, from its training strains alone.


# %%
def group_and_cut(fold):
    groups = micbio.pp.response_groups(fold.train_responses, 12)
    train = micbio.pp.cluster_responses(fold.train_responses, groups=groups)
    test = micbio.pp.cluster_responses(fold.test_responses, groups=groups)
    return fold._replace(
        train_responses=micbio.pp.binarize(train),
        test_responses=micbio.pp.binarize(test, reference=train),
    )


errors = {
    name: micbio.cross_validate(features, growth, prepare=group_and_cut, by="fold")
    .groupby("method")["error"]
    .mean()
    for name, features in {"markers": markers, "transcripts": transcripts, "both": blocks}.items()
}
pd.DataFrame(errors).round(2)

# %% [markdown]
# Guessing would give 0.5. `ric` treats each group alone and does worst, because few of these
# effects are strong enough to stand alone among thousands of features. With 112 strains,
# differences of 0.01 or 0.02 are noise.
