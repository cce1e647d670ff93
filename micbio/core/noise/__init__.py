"""The noise of the responses: kinship, heritability, hidden factors and tail probabilities."""
