"""The noise: covariates and gaps, kinship, backgrounds and hidden factors."""
