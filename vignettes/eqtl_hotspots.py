# %% [markdown]
# # Cis effects and hotspots
#
# Brem and Kruglyak (2005, PNAS) measured 6,216 transcripts in 112 offspring of a laboratory yeast,
# BY, and a vineyard one, RM. A few loci in that cross each change hundreds of transcripts. Such
# *hotspots* are where sharing evidence pays most, and also where a method is most easily fooled:
# transcripts rise and fall together for many reasons besides genotype.
#
# The markers are `X`, with their positions in `var`. The transcripts are in `obsm`, and their
# genes' positions in `uns["positions"]`.

# %%
import tarfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import micbio

adata = micbio.datasets.yeast_eqtl()
adata

# %% [markdown]
# ## Select
#
# `micbio.tl` works as scanpy's tools do: it writes into the AnnData, and the result survives
# `write_h5ad`. One run finds both kinds of effect. It allows for the noise that transcripts share,
# and learns how much likelier a marker is to act on a gene beside it.

# %%
micbio.tl.select(adata, "expression")
fit = micbio.tl.result(adata)
fit

# %% [markdown]
# Each point below is a pair, at its marker's and its gene's position. The diagonal holds variants
# that act on their own gene. Each vertical line is a hotspot.

# %%
micbio.pl.eqtl_map(fit)
plt.show()

# %% [markdown]
# ## The known hotspots
#
# The genes behind eight hotspots in this cross are known. For each, here is the chosen marker
# within 40 kb that acts on the most transcripts, read from `var`.

# %%
known = {
    "AMN1": ("2", 557_000),
    "LEU2": ("3", 91_000),
    "MAT": ("3", 200_000),
    "URA3": ("5", 116_000),
    "GPA1": ("8", 114_000),
    "HAP1": ("12", 648_000),
    "MKT1": ("14", 467_000),
    "IRA2": ("15", 175_000),
}
var = adata.var
rows = []
for gene, (chrom, pos) in known.items():
    near = var[(var["chrom"] == chrom) & ((var["pos"] - pos).abs() <= 40_000)]
    marker = near["micbio_n_responses"].idxmax()
    rows.append((gene, marker, near.loc[marker, "micbio_n_responses"]))
pd.DataFrame(rows, columns=["gene", "marker", "transcripts"])

# %% [markdown]
# The transcripts tell the biology. The strongest at *LEU2* make leucine, and those at *GPA1*
# answer to mating pheromone. Evidence from all of a locus's transcripts narrows its interval to a
# few genes, and a gene whose own transcript follows the locus ranks higher. Here is *AMN1*'s.

# %%
micbio.pl.locus(fit, rows[0][1])
plt.show()

# %% [markdown]
# ## Four scans, and what a shuffle shows
#
# The usual scan tests each pair alone and adjusts the p-values, by Bonferroni's rule or by
# Benjamini and Hochberg's (BH). R's own `p.adjust` does that here if R is installed. `bh-mic` is
# the thesis's scan, and `calibrated` is micbio's default.
#
# `permutations` repeats each scan with the strains shuffled. That keeps the correlation among
# transcripts and breaks every link to the markers, so whatever is reported then is false.

# %%
rows = []
for method in ["bonferroni-matrix", "bh-matrix", "bh-mic", "calibrated"]:
    hits = micbio.scan(adata, "expression", method=method, permutations=10)
    chance = hits.permutations["n_pairs"]
    found = len(hits.pairs), len(hits.features), hits.pairs["response"].nunique()
    rows.append((method, hits.settings["engine"] or "", *found, (chance > 0).sum(), chance.max()))
columns = ["method", "engine", "pairs", "markers", "transcripts", "shuffles with any", "most"]
print(pd.DataFrame(rows, columns=columns).to_string(index=False))

# %% [markdown]
# Three things stand out.
#
# - The first three methods report every marker that is linked to a cause, so their pairs count
#   each finding many times. `calibrated` reports one pair for each locus and transcript. Compare
#   the methods by the transcripts that they reach.
# - `bh-mic` finds pairs in shuffled data, by the thousand. It assumes that transcripts have
#   independent noise, so a chance correlation with one block of co-expressed genes looks to it like
#   a hotspot. Do not publish its list on expression data.
# - `calibrated` shares evidence too, but counts shared noise once, and stays quiet on the shuffles.
#
# A shuffle cannot reveal confounding. If batches differ in both genotype and expression, give the
# batch as a covariate.
#
# ## A cis scan
#
# To ask only which genes have a local effect, test each gene once, against its own window. The
# q-value is then among genes, and `signals` lists a gene's further, independent effects.

# %%
genes = micbio.scan(adata, "expression", method="cis")
genes.pairs.nsmallest(5, "p_value")[["response", "feature", "beta", "lod", "q_value"]]

# %%
genes.signals.groupby("response").size().value_counts().rename_axis("signals")

# %% [markdown]
# ## Human data
#
# The files of QTLtools and tensorQTL work as they are. QTLtools' example holds chromosome 22 of
# 358 people from the GEUVADIS project (Lappalainen et al. 2013, Nature); on Debian it is the
# package `qtltools-example`.

# %%
with tarfile.open("/usr/share/doc/qtltools/examples/examples.tar.xz") as archive:
    for member in archive:
        if member.name.endswith(("chr22.vcf.gz", "50percent.chr22.bed.gz", "pc50.txt.gz")):
            Path(Path(member.name).name).write_bytes(archive.extractfile(member).read())

warnings.simplefilter("ignore", micbio.InputWarning)  # the summary repeats them
human = micbio.scan(
    "genotypes.chr22.vcf.gz",
    "genes.50percent.chr22.bed.gz",
    "genes.covariates.pc50.txt.gz",
    method="cis",
)
human.summary(top=5)
