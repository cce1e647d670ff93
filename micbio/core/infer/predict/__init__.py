"""From a model to the coefficients that predict."""
