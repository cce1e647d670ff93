"""The strongest loci in sentences: which allele does what to which response."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from micbio.errors import counted
from micbio.results import Result, summary
from micbio.results.causes import LIKELY

_MAX_LOCI, _SHOWN_RESPONSES, _SHOWN_GENES = 12, 4, 5
_SCALES = {
    "binomial": "the log odds of ",
    "ordinal": "the log odds of a higher ",
    "count": "the log of ",
    "survival": "the log hazard of ",
}


class Locus(NamedTuple):
    feature: str
    place: str
    sentences: list[str]
    ranking: str
    genes: str
    more_genes: str


def strongest(result: Result) -> Iterator[Locus]:
    supported = summary.first_genes(result)[1]
    for feature in result.features.head(_MAX_LOCI).itertuples():
        name = feature.feature
        genes = _of(result.candidates, name)["gene"]
        yield Locus(
            name,
            summary.place(result, feature),
            list(_sentences(result, feature)),
            "Genes, by place and expression" if name in supported else "Genes, nearest first",
            ", ".join(genes.head(_SHOWN_GENES)),
            f" and {len(genes) - _SHOWN_GENES:,} more" * (len(genes) > _SHOWN_GENES),
        )


def _of(table: pd.DataFrame, feature: str) -> pd.DataFrame:
    return table[table["feature"] == feature]


def _sentences(result: Result, feature: Any) -> Iterator[str]:
    pairs = _of(result.pairs, feature.feature).nlargest(_SHOWN_RESPONSES, "bits")
    for pair in pairs.itertuples():
        yield _effect(result, pair) + _evidence(pair)
    if more := feature.n_responses - len(pairs):
        yield f"It acts on {counted(more, 'more response')}."
    if (two := getattr(feature, "two_causes", 0.0)) > LIKELY:
        yield "These are likely two linked causes. Each pair has its own interval."
    elif feature.n_responses > 1 and pd.notna(getattr(feature, "two_causes", None)):
        yield f"The probability that these responses share one cause is {1 - two:.2f}."
    chains = _of(getattr(result, "chains", pairs[:0].assign(probability=0.0)), feature.feature)
    for chain in chains[chains["probability"] > 0.5].head(_SHOWN_RESPONSES).itertuples():
        yield (
            f"It probably acts on {chain.response} through {chain.mediator} (probability "
            f"{chain.probability:.2f}), which carries {chain.share:.0%} of the effect."
        )


def _effect(result: Result, pair: Any) -> str:
    founders = _of(result.founder_effects, pair.feature)
    founders = founders[founders["response"] == pair.response].set_index("founder")["effect"]
    family = result.responses["family"][result.responses["response"] == pair.response].iloc[0]
    what = _SCALES.get(family, "") + str(pair.response)
    when = f" at time {pair.time:g}" if pd.notna(getattr(pair, "time", None)) else ""
    when += f" in {pair.environment}" if pd.notna(getattr(pair, "environment", None)) else ""
    if len(founders):
        gap = founders.max() - founders.min()
        high, low = founders.idxmax(), founders.idxmin()
        return f"The founder {high} raises {what}{when} most: {gap:.3g} above {low}"
    if getattr(pair, "mode", "") == "group":
        return f"The group acts on {what}"
    allele = getattr(pair, "allele", None)
    marker = pd.notna(getattr(pair, "interval_start", None))
    cause = "Each allele with the higher code" if marker else "Each unit of it"
    cause = f"Each {allele} allele" if pd.notna(allele) else cause
    return f"{cause} {'raises' if pair.beta > 0 else 'lowers'} {what} by {abs(pair.beta):.3g}{when}"


def _evidence(pair: Any) -> str:
    if not hasattr(pair, "lod"):
        return "."
    mode = "" if getattr(pair, "mode", "additive") in ("additive", "group") else f", {pair.mode}"
    return f" (LOD {pair.lod:.1f}, {pair.variance_explained:.0%}{mode})."
