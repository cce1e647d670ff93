"""From a finished search to estimates, intervals and predictions."""
