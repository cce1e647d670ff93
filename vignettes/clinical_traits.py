# %% [markdown]
# # Clinical traits of four kinds
#
# These are 150 breast tumours from the Netherlands Cancer Institute, with 922 expression probes, as
# the R package genefu has them. Four traits go in together: the oestrogen receptor's status is
# binary, the grade is a score, the size is skewed, and the time to metastasis is censored.

# %%
import warnings

import matplotlib.pyplot as plt

import micbio

warnings.simplefilter("ignore", micbio.InputWarning)  # the summary repeats them

tumours = micbio.datasets.breast_tumours()
traits = tumours.obs[["er", "grade", "size", "days", "metastasis"]]
kinds = {"family": {"grade": "ordinal"}, "event": {"days": "metastasis"}}
hits = micbio.scan(tumours, traits, alpha=0.1, **kinds)
hits

# %% [markdown]
# ## What is found
#
# Little stands out by itself. *ESR1* is the receptor's own gene, and also goes with a lower grade.
# Its effects are log odds for one unit of expression.

# %%
hits.pairs[["feature", "response", "beta", "se", "probability"]].round(2)

# %%
micbio.pl.trait_by_genotype(tumours, traits["grade"], "ESR1", "grade")
plt.show()

# %% [markdown]
# No single probe is reported for metastasis. That trait follows a whole program of co-varying
# probes, as the grade and the size do, and these data cannot say which member matters.

# %%
hits.programs[["response", "program", "variance_explained", "members"]].head(3).round(2)

# %% [markdown]
# ## How well are they predicted?
#
# Each kind has its own score. The size is not predicted at all. A concordance of 0.5 is chance.

# %%
micbio.cross_validate(tumours, traits, **kinds).iloc[:, 1:6].round(2)
