# %% [markdown]
# # From marker to transcript to growth
#
# A variant can change growth directly, or through the genes whose expression it changes. Tomasik
# (2009) therefore offered MIC both kinds of feature. This page finds the causes among both, follows
# a locus through its transcript, and ends on two real studies in mice.
#
# **The growth here is simulated.** The markers and transcripts are real, from 112 segregants of the
# BY by RM cross (Brem and Kruglyak 2005, PNAS), but that set comes with no growth traits.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

import micbio

warnings.simplefilter("ignore", micbio.InputWarning)  # the summaries repeat them

cross = micbio.datasets.yeast_eqtl()
markers, transcripts = cross.to_df(), cross.obsm["expression"]

# %% [markdown]
# ## Simulated growth in twelve conditions
#
# A marker beside *MKT1* acts on four conditions directly. The transcript *AMN1*, which its own
# locus drives, acts on four others. All twelve also follow the broad state of the transcriptome, as
# real growth does.

# %%
rng = np.random.default_rng(0)


def standard(values):
    return (values - values.mean()) / values.std()


state = micbio.pp.principal_components(transcripts, 5).apply(standard)
growth = state @ rng.normal(0, 0.35, (5, 12)) + rng.normal(0, 0.75, (len(markers), 12))
growth.columns = [f"condition{number:02d}" for number in range(1, 13)]
growth.iloc[:, :4] += 0.8 * standard(markers["chr14_449639"]).to_numpy()[:, None]
growth.iloc[:, 4:8] += standard(transcripts["AMN1"]).to_numpy()[:, None]

# %% [markdown]
# ## Causes, not correlates
#
# Many transcripts follow that state, and so correlate with growth. Only one is a cause, but taken
# as independent, this many are reported:

# %%
len(micbio.scan(transcripts, growth, background="none").features)

# %% [markdown]
# By default a transcript must stand out from what all of them share with the trait. Markers are
# tested first, so a locus keeps its effect beside the transcript that carries it. That is its whole
# effect, with whatever it does to growth by way of the broad state.

# %%
hits = micbio.scan({"markers": markers, "transcripts": transcripts}, growth)
hits

# %%
micbio.pl.effects(hits)
plt.show()

# %% [markdown]
# The shared part is not thrown away: `programs` names the groups of transcripts that each trait
# follows.

# %%
hits.programs[["response", "program", "variance_explained", "n_members"]].head().round(2)

# %% [markdown]
# ## Which transcript carries the effect?
#
# `mediate` weighs every transcript against a direct effect. `share` is the part of the locus's
# effect that the transcript accounts for.

# %%
found = micbio.mediate(cross, "expression", growth, positions=cross.uns["positions"])
found.chains.query("probability > 0.5").iloc[:, :5].round(2)

# %%
micbio.pl.chains(found)
plt.show()

# %% [markdown]
# A transcript that answers to growth would look the same. So a chain is a strong candidate for an
# experiment, and no proof.
#
# ## Real data: are the samples who they should be?
#
# In this cross of mice (Broman et al. 2015, G3 5:2177), many DNA samples were put in the wrong
# wells. `best_match` is the mouse whose genotypes fit a sample's expression.

# %%
checked = micbio.check_samples(micbio.datasets.mouse_islets(), "expression")
print(checked["status"].value_counts().to_dict())
checked.query("status != 'ok'")[["sample", "status", "best_match"]].head()

# %% [markdown]
# ## Real data: a protein that needs another
#
# In outbred mice (Chick et al. 2016, Nature 534:500), a locus on chromosome 13 acts on the protein
# TMEM68, whose gene lies elsewhere. Among 8,050 proteins, NNT carries the effect.

# %%
mice = micbio.datasets.mouse_proteins()
protein = micbio.mediate(mice, "expression", "TMEM68", covariates="covariates")
protein

# %% [markdown]
# The founder that stands apart is B, C57BL/6J, which is known to have a deletion in *Nnt*.

# %%
micbio.pl.founder_effects(protein)
plt.show()
