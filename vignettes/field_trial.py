# %% [markdown]
# # A field trial, from plots to loci
#
# **This trial is simulated**, on the real genotypes of 383 rice varieties (Zhao et al. 2011). They
# are grown at four sites, in two blocks each, and a quarter of the plots are lost. One locus raises
# the yield everywhere. Another helps where it is dry, and harms where it is wet.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import micbio

warnings.simplefilter("ignore", micbio.InputWarning)  # the summary repeats them

rice = micbio.datasets.rice_panel()
calls, rng = rice.to_df(), np.random.default_rng(0)
common = calls.columns[calls.mean().between(0.8, 1.2)]
everywhere, drought = common[10], common[100]
print(everywhere, drought)

own = rng.normal(0, 0.5, len(calls))
plots = pd.concat(
    pd.DataFrame(
        {
            "site": site,
            "block": f"{site} {block}",
            "yield": rng.normal(8, 1)
            + 0.4 * calls[everywhere]
            + dryness * calls[drought]
            + rng.normal(own),
        }
    )
    for site, dryness in {"arid": 0.4, "dry": 0.2, "moist": -0.2, "wet": -0.4}.items()
    for block in (1, 2)
).sample(frac=0.75, random_state=0)
plots = plots.rename_axis("variety").reset_index()
plots.head(3).round(2)

# %% [markdown]
# ## The scan
#
# The table goes in as it is. `environment` names the column of sites, and the blocks are a
# covariate, whose effects come out before a variety's plots are averaged.

# %%
hits = micbio.scan(rice, plots, covariates="block", environment="site")
hits

# %% [markdown]
# `pairs` has the effects on the mean over sites. The second locus has none, and is in
# `interactions`.

# %%
hits.level_effects[["feature", "level", "beta", "se"]].round(2)

# %%
micbio.pl.level_effects(hits, drought)
plt.show()

# %% [markdown]
# ## How good was the trial?
#
# The broad-sense heritability is the share of the variance that lies between varieties: for a
# single plot, and for the means that were scanned.

# %%
hits.responses.filter(like="broad").round(2)

# %% [markdown]
# ## Which variety suits which site?
#
# A selection predicts the yield at each site, also for varieties that were never grown.
# `cross_validate` holds whole varieties out, and says how good those predictions are.

# %%
fit = micbio.select(rice, plots, covariates="block", environment="site")
fit.predict(rice, environment="all").head(3).round(1)

# %%
scores = micbio.cross_validate(rice, plots, "block", environment="site", methods="adaptive")
scores[["environment", "r2"]].round(2)
