"""What `select` and `scan` return."""

from __future__ import annotations

import html
import math
from functools import cached_property
from typing import Any, cast

import pandas as pd

from micbio.errors import InputError, a_few
from micbio.options import Reading, takes
from micbio.results import causes, predictor, profiles, storage
from micbio.results.state import State, to_frame
from micbio.results.summary import summarise
from micbio.runtime.files import PathLike


class Result:
    """What a selection and a scan have in common."""

    def __init__(self, state: State) -> None:
        self.state = state

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """A row for each reported pair, strongest feature first. `beta` is in the input's units."""
        return to_frame(self.state.tables["pairs"])

    @cached_property
    def features(self) -> pd.DataFrame:
        """A row for each reported feature, strongest first."""
        return to_frame(self.state.tables["features"])

    @cached_property
    def responses(self) -> pd.DataFrame:
        """A row for each response that was analysed."""
        return to_frame(self.state.tables["responses"])

    @cached_property
    def credible_sets(self) -> pd.DataFrame:
        """For each chosen `feature`, the `member`s that together carry 95% of the probability."""
        return to_frame(self.state.tables["credible_sets"])

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """A row for each locus (`feature`) and `gene` in its interval, likeliest first."""
        return to_frame(self.state.tables["candidates"])

    @cached_property
    def signals(self) -> pd.DataFrame:
        """The cis scan's independent signals: for each gene its lead, and any further ones."""
        return to_frame(self.state.tables["signals"])

    @cached_property
    def group_effects(self) -> pd.DataFrame:
        """For each pair of a group (`feature`), the effect `beta` of every `member` column."""
        return to_frame(self.state.tables["group_effects"])

    @cached_property
    def founder_effects(self) -> pd.DataFrame:
        """For each pair and `founder`, its shrunken `effect`, and its `allele` if there are two."""
        return to_frame(self.state.tables["founder_effects"])

    @cached_property
    def interactions(self) -> pd.DataFrame:
        """Effects of a `feature` that depend on an `other` locus, covariate or environment."""
        return to_frame(self.state.tables["interactions"])

    @cached_property
    def level_effects(self) -> pd.DataFrame:
        """A pair's effect at each `level` of a covariate, or in each environment."""
        return to_frame(self.state.tables["level_effects"])

    @cached_property
    def effect_curves(self) -> pd.DataFrame:
        """For each pair of a locus and a curve, its effect `beta` and `se` at each `time`."""
        return to_frame(self.state.tables["effect_curves"])

    @cached_property
    def backgrounds(self) -> pd.DataFrame:
        """The share of each response that a whole `block` of features predicts in new samples."""
        return to_frame(self.state.tables["backgrounds"])

    @cached_property
    def programs(self) -> pd.DataFrame:
        """Groups of co-varying transcripts that responses follow, with leading `members`."""
        return to_frame(self.state.tables["programs"])

    @property
    def choices(self) -> dict[str, str]:
        """What each option that was left at `"auto"` came to, and why, in words."""
        return dict(self.state.info["choices"])

    @property
    def n_hidden_factors(self) -> int:
        """The number of hidden factors that describe the noise which responses share."""
        return int(self.state.info["noise"]["hidden_factors"])

    @property
    def converged(self) -> bool | None:
        """Whether the fit came to rest. None for a result that was saved without it."""
        return cast(bool | None, self.state.info["converged"])

    @property
    def description_length(self) -> float:
        """The bits that the standardised responses take under the model; NaN if there is none."""
        bits = self.state.info["description_length"]
        return math.nan if bits is None else float(bits)

    def same_cause(self, a: str, b: str) -> pd.DataFrame:
        """Whether responses `a` and `b` share their causes.

        Returns
        -------
        DataFrame
            A row for each two nearby loci: `feature` (of `a`), `other` (of `b`), and the
            `probability` that one cause acts on both.
        """
        return causes.same_cause_table(self.state, str(a), str(b))

    def profile(self, response: str) -> pd.DataFrame:
        """A response's LOD curve: a row for each `feature`, with its place and its `lod`.

        Of very many features or responses, a result keeps a sample and those that it reports.
        """
        names = pd.Index(self.responses["response"])
        if str(response) not in names:
            raise InputError(f"There is no response {response!r}; the result has {a_few(names)}.")
        found = profiles.profile(self.state, names.get_loc(str(response)))
        if found.empty:
            raise InputError(f"The result kept no LOD curve for {response!r}. Run it by itself.")
        return found

    @cached_property
    def permutations(self) -> pd.DataFrame:
        """The numbers of pairs and features that each shuffle of the samples gave."""
        return to_frame(self.state.tables["permutations"])

    @cached_property
    def notes(self) -> pd.DataFrame:
        """A row for each sample or column that was dropped, skipped, imputed, coded or renamed."""
        return to_frame(self.state.tables["notes"])

    @property
    def settings(self) -> dict[str, Any]:
        """The options in force; for a scan, `engine` is the one that ran."""
        return dict(self.state.info["settings"])

    @property
    def kind(self) -> str:
        """`"selection"` or `"scan"`."""
        return str(self.state.info["kind"])

    @property
    def version(self) -> str:
        """The version of micbio that made the result."""
        return str(self.state.info["version"])

    @property
    def n_samples(self) -> int:
        return int(self.state.info["n_samples"])

    @property
    def n_features(self) -> int:
        """The number of features that could be chosen."""
        return int(self.state.info["n_features"])

    @property
    def n_responses(self) -> int:
        return int(self.state.info["n_responses"])

    def summary(self, top: int = 10) -> str:
        """The findings, the `top` features, and what was done to the input."""
        return summarise(self, top)

    def save(self, path: PathLike) -> None:
        """Write an h5ad file that `micbio.load`, and `readMic` in R, open."""
        storage.write(self.state, path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"


class Scan(Result):
    """The pairs that a scan reports, with `p_value` and `q_value`."""


class Mediation(Scan):
    """A scan of markers and mediators, with the chains between them."""

    @cached_property
    def chains(self) -> pd.DataFrame:
        """The `probability` that a `mediator` carries a locus's effect, and its `share`."""
        return to_frame(self.state.tables["chains"])

    @cached_property
    def mediator_scans(self) -> pd.DataFrame:
        """Each pair's `lod`, and its `lod_after` each candidate `mediator` is held fixed."""
        return to_frame(self.state.tables["mediator_scans"])


class Selection(Result):
    """A sparse joint model."""

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The search's moves in order, with the bits that each saved."""
        return to_frame(self.state.tables["steps"])

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients that `predict` uses, features by responses; log-odds for binomial ones.

        Under the adaptive code they are shrunk, spread over linked features, and include effects
        too weak to report, so they differ from `pairs.beta`.
        """
        return predictor.coefficients(self.state)

    @cached_property
    def dominance_coefficients(self) -> pd.DataFrame:
        """What `predict` adds to `coefficients` for that many `copies` of an allele."""
        return predictor.dominance_coefficients(self.state)

    @property
    def intercept(self) -> pd.Series:
        """The intercepts that `predict` uses."""
        return pd.Series(
            self.state.arrays["offsets"][0, : predictor.response_index(self.state).size],
            predictor.response_index(self.state),
            name="intercept",
            copy=True,
        )

    @property
    def covariate_coefficients(self) -> pd.DataFrame:
        """The covariates' coefficients that `predict` uses, terms by responses."""
        terms = self.state.info["predictor"]["covariate_terms"]
        return pd.DataFrame(
            self.state.arrays["offsets"][1:, : predictor.response_index(self.state).size],
            terms,
            predictor.response_index(self.state),
            copy=True,
        )

    @takes("predict")
    def predict(self, features: Any, covariates: Any = None, **options: Any) -> pd.DataFrame:
        """Predict the responses of new samples; probabilities for binomial responses.

        Parameters
        ----------
        features
            In any form that `select` takes. They are matched by name and turned to the model's
            alleles. A missing call is filled from the linked markers, and any other missing value
            with the training mean. An AnnData's `layer` is by default the one that the model was
            fitted on.
        covariates
            Needed if the model was fitted with any, unless they are in the features' `obs`.
        **options
            See the table of options.

        Returns
        -------
        DataFrame
            Samples by responses. A curve has a column for each time: that of the wide table, or
            else `response@time`, with `@environment` if there is one. A trial has its mean over the
            environments, unless `environment` asks for them.
        """
        if options["layer"] is None and self.settings["layer"] in getattr(features, "layers", ()):
            options["layer"] = self.settings["layer"]
        return predictor.predict(self.state, features, covariates, Reading.of(options))


def by_column(result: Result) -> pd.DataFrame:
    """The reported effects by input column (`member`), with each group taken apart."""
    pairs, members = result.pairs[["feature", "response", "beta"]], result.group_effects
    single = pairs.assign(member=pairs["feature"])[~pairs["feature"].isin(members["feature"])]
    return pd.concat([single, members]) if len(members) else single


def from_state(state: State) -> Selection | Scan:
    state = storage.upgraded(state)
    if state.info["kind"] == "selection":
        return Selection(state)
    return Mediation(state) if "mediation" in state.info["choices"] else Scan(state)


def load(path: PathLike) -> Selection | Scan:
    """Open a saved result: a file from `save`, or an output folder of the command line."""
    return from_state(storage.read(path))
