"""R from Python, through rpy2. Importing this package starts no R; using it does."""

from micbio.r.embedded import attach, p_adjust, to_anndata, to_r, to_summarized_experiment

__all__ = ["attach", "p_adjust", "to_anndata", "to_r", "to_summarized_experiment"]
