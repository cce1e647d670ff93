"""The ways in which one locus can act on many responses. The prior is a mixture of them."""
