"""The experiments of Tomasik (2009), run again.

Each function returns a table with `scenario`, `measure`, `method`, the thesis's figure as
`published`, and the mean and standard error here as `micbio` and `se`.
"""

from micbio.thesis.prediction import prediction, real_data
from micbio.thesis.published import side_by_side
from micbio.thesis.testing import testing, yeast_testing

__all__ = [
    "EXPERIMENTS",
    "SIMULATIONS",
    "prediction",
    "real_data",
    "side_by_side",
    "testing",
    "yeast_testing",
]

EXPERIMENTS = {
    "prediction": "Prediction of simulated binary responses (thesis | micbio)",
    "testing": "Testing on simulated data, at matched precision (thesis | micbio)",
    "yeast": "Testing on simulations built on the BY x RM markers (thesis | micbio)",
    "real": (
        "Five-fold prediction on the nearest public data, not the thesis's own (thesis | micbio)"
    ),
}
SIMULATIONS = {"prediction": prediction, "testing": testing, "yeast": yeast_testing}
