"""A result in plain words."""

from __future__ import annotations

from collections import defaultdict
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from micbio.errors import a_few, counted
from micbio.options import MIC_METHODS
from micbio.results.candidates import CIS_LOD
from micbio.results.causes import LIKELY
from micbio.results.state import plain, to_frame

if TYPE_CHECKING:
    from micbio.results.result import Result

CODE_NAMES = {
    "adaptive": "the adaptive code",
    "partial": "Partial MIC",
    "full": "Full MIC",
    "ric": "RIC",
    "aic": "AIC",
    "bic": "BIC",
}
_SHOWN_RESPONSES = 3
_NAME_WIDTH = 28


class Summary(str):
    """Text that shows as itself at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def title(result: Result) -> str:
    settings = result.settings
    if result.kind == "selection":
        return f"Selection by {CODE_NAMES[settings['code']]}"
    if settings["method"] in MIC_METHODS:
        return f"Scan by {settings['method']} with {CODE_NAMES[settings['code']]}"
    if "mediation" in result.choices:
        return f"Mediation of the loci found at alpha {settings['alpha']:g}"
    return f"Scan by the {settings['method']} method at alpha {settings['alpha']:g}"


def findings(result: Result) -> list[str]:
    """The data, what was found, and what chance gives, a sentence each."""
    tables, covariates = result.state.tables, result.state.info["covariates"]
    sizes = {
        "sample": result.n_samples,
        "feature": result.n_features,
        "response": result.n_responses,
    }
    if covariates:
        sizes["covariate"] = len(covariates)
    lines = [", ".join(counted(count, noun) for noun, count in sizes.items()) + "."]
    by_feature = plain(tables["features"]["n_responses"])
    following = len(set(plain(tables["programs"]["response"])))
    if by_feature.size:
        reached = int(np.count_nonzero(plain(tables["responses"]["n_features"])))
        kinds = tables["pairs"].get("cis_trans")
        cis = "" if kinds is None else f"; {np.sum(plain(kinds) == 'cis'):,} in cis"
        lines.append(
            f"Found {counted(by_feature.sum(), 'pair')} of {counted(by_feature.size, 'feature')} "
            f"and {counted(reached, 'response')}{cis}."
        )
    elif following or plain(tables["interactions"]["p_value"]).size:
        lines.append("No single feature has enough evidence for any response by itself.")
    else:
        lines.append("Nothing was found: no feature has enough evidence for any response.")
    if following:
        lines.append(
            f"{counted(following, 'response')} follow{'s' * (following == 1)} broad programs of "
            "co-varying features, in which no single one stands out (see programs)."
        )
    if two := likely_two(result):
        lines.append(
            f"Likely two linked causes each, on different responses: {a_few(two)} (see same_cause "
            "and the pairs' own intervals)."
        )
    chance = plain(tables["permutations"]["n_pairs"])
    if chance.size:
        lines.append(
            f"Permutation check: chance alone gave {chance.mean():,.1f} pairs on average and "
            f"{chance.max():,} at most; {np.sum(chance > 0)} of {counted(chance.size, 'shuffle')} "
            "gave any."
        )
    return lines


def likely_two(result: Result) -> list[str]:
    features = result.state.tables["features"]
    if "two_causes" not in features:
        return []
    return list(plain(features["feature"])[plain(features["two_causes"]) > LIKELY])


def first_genes(result: Result) -> tuple[dict[str, str], set[str]]:
    """Each locus's first candidate; and the loci at which more than its distance put it first."""
    table = to_frame(result.state.tables["candidates"])
    table = table[table["rank"] == 1]
    supported = (table["cis_lod"] >= CIS_LOD) | (table.get("mediation", 0) > 0.5)
    return dict(zip(table["feature"], table["gene"], strict=True)), set(table["feature"][supported])


def caution_lines(result: Result) -> list[str]:
    return [f"Caution: {text}" for text in result.state.info.get("cautions", ())]


def further_lines(result: Result, top: int = 5) -> list[str]:
    """The strongest chains, interactions and programs, each kind under a heading."""
    tables, lines = result.state.tables, []

    def rows(name: str, kept: Any = None) -> list[Any]:
        columns = {
            key: plain(
                one.take(np.arange(min(top, len(plain(one)))))
                if kept is None
                else one.take(kept[:top])
            )
            for key, one in tables[name].items()
        }
        return [
            SimpleNamespace(**dict(zip(columns, row, strict=True)))
            for row in zip(*columns.values(), strict=True)
        ]

    if chains := rows("chains", np.flatnonzero(plain(tables["chains"]["probability"]) >= 0.5)):
        lines += ["", "Likeliest chains:"]
        lines += [
            f"  {shorten(one.feature)} -> {shorten(one.mediator)} -> {shorten(one.response)}: "
            f"probability {one.probability:.2f}, carries {one.share:.0%}"
            for one in chains
        ]
    if interactions := rows("interactions"):
        lines += ["", "Strongest interactions:"]
        lines += [
            f"  {shorten(one.feature)} x {shorten(one.other)} on {shorten(one.response)}: q = "
            f"{one.q_value:.1g}" + " (a change of scale would remove it)" * bool(one.removable)
            for one in interactions
        ]
    first = np.sort(
        np.unique(plain(tables["programs"]["response"]).astype(str), return_index=True)[1]
    )
    if programs := rows("programs", first):
        lines += ["", "Strongest programs:"]
        lines += [
            f"  {shorten(one.response)} follows program {one.program} "
            f"({one.variance_explained:.0%} of its variance), "
            f"led by {', '.join(map(shorten, one.members.split(', ')[:3]))}"
            for one in programs
        ]
    return lines


def strongest_responses(result: Result, top: int) -> list[list[str]]:
    """For each of the `top` features, its few responses with the most bits."""
    pairs, counts = (
        result.state.tables["pairs"],
        plain(result.state.tables["features"]["n_responses"])[:top],
    )
    spans = (
        np.arange(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)
    )
    best = (
        span[np.argsort(-plain(pairs["bits"])[span], kind="stable")[:_SHOWN_RESPONSES]]
        for span in spans
    )
    return [list(plain(pairs["response"].take(rows))) for rows in best]


def note_lines(result: Result, limit: int, names: int = 3) -> list[str]:
    notes = {name: plain(column) for name, column in result.state.tables["notes"].items()}
    groups = defaultdict(list)
    for row, key in enumerate(zip(notes["action"], notes["kind"], notes["reason"], strict=True)):
        groups[key].append(row)
    lines = []
    for (action, kind, reason), rows in groups.items():
        what = counted(len(rows), kind)
        if values := int(notes["n_values"][rows].sum()):
            what = f"{counted(values, 'missing value')} in {what},"
        reason = reason.replace("that are", "that is") if len(rows) == 1 else reason
        lines.append(f"{action.capitalize()} {what} {reason}: {a_few(notes['name'][rows], names)}")
    if len(lines) > limit:
        # Codings can run to a line for each column, and matter least.
        lines.sort(key=lambda line: line.startswith("Coded"))
        lines[limit:] = [f"... and {len(lines) - limit:,} more; see the notes."]
    return lines


def shorten(name: str, width: int = _NAME_WIDTH) -> str:
    """A name on one line, with its middle cut out if it is long: names often differ at the end."""
    name = "".join(character if character.isprintable() else " " for character in name)
    return (
        name
        if len(name) <= width
        else f"{name[: width // 2 - 1]}...{name[-(width - width // 2 - 2) :]}"
    )


def evidence(result: Result) -> str:
    """What `bits_saved` is in this result: the bits left after the feature's cost, or before it."""
    costed = result.kind == "selection" or result.settings["method"] in MIC_METHODS
    return "bits saved" if costed else "bits"


def unit_for(unit: str, position: float) -> tuple[float, str]:
    """What to divide a position by, and the unit that it then has."""
    return (1, unit) if unit != "bp" else (1e3, "kb") if position < 1e7 else (1e6, "Mb")


def place(result: Result, feature: Any) -> str:
    """A row of `features` as its chromosome and interval, or else its position."""
    chromosomes = result.state.tables["chromosomes"]
    known = plain(chromosomes["chrom"]) == getattr(feature, "chrom", None)
    ends = [getattr(feature, name, np.nan) for name in ("interval_start", "interval_end")]
    ends = ends if ends[0] == ends[0] else [getattr(feature, "pos", np.nan)]
    if not known.any() or ends[0] != ends[0]:
        return ""
    name, unit = (plain(chromosomes[key])[known][0] for key in ("name", "unit"))
    scale, unit = unit_for(unit, ends[-1])
    form = {"kb": ",.0f", "Mb": ",.2f"}.get(unit, ",.1f")
    return f"chr {shorten(name, 12)}: {'-'.join(format(end / scale, form) for end in ends)} {unit}"


def choice_lines(result: Result, every: bool = False) -> list[str]:
    """What each "auto" chose. Unless `every`, only what changed the analysis or must be known."""
    choices = result.choices
    if "cis_trans" not in result.state.tables["pairs"] and "No position" in choices.get(
        "cis_window", ""
    ):
        del choices["cis_window"]
    return [text for text in choices.values() if every or not text.startswith("No ")]


def summarise(result: Result, top: int) -> Summary:
    lines = [f"micbio: {title(result)}", *findings(result), *caution_lines(result)]
    tables = result.state.tables
    size = plain(tables["features"]["n_responses"]).size
    if size and top:
        shown = np.arange(min(top, size))
        columns = {name: plain(column.take(shown)) for name, column in tables["features"].items()}
        features = [
            SimpleNamespace(**dict(zip(columns, row, strict=True)))
            for row in zip(*columns.values(), strict=True)
        ]
        genes, supported = first_genes(result)
        heading = "nearest gene"
        if not supported.isdisjoint(one.feature for one in features):
            heading = "gene"
            genes = {at: name + " (nearest)" * (at not in supported) for at, name in genes.items()}
        cells = {
            "feature": [shorten(one.feature) for one in features],
            "interval": [
                place(result, one) if hasattr(one, "interval_start") else "" for one in features
            ],
            heading: [shorten(genes.get(one.feature, ""), 26) for one in features],
            evidence(result): [f"{one.bits_saved:,.1f}" for one in features],
            "responses": [f"{one.n_responses:,}" for one in features],
            "strongest": [
                ", ".join(map(shorten, best)) + ", ..." * int(one.n_responses > len(best))
                for one, best in zip(features, strongest_responses(result, top), strict=True)
            ],
        }
        lines += ["", *_aligned({name: column for name, column in cells.items() if any(column)})]
        if size > top:
            lines.append(f"... and {counted(size - top, 'more feature')}")
    lines += further_lines(result) if top else []
    if notes := choice_lines(result) + note_lines(result, limit=10):
        lines += ["", *notes]
    return Summary("\n".join(lines))


def _aligned(cells: dict[str, list[str]]) -> list[str]:
    columns = []
    for name, column in cells.items():
        pad = str.rjust if name.startswith(("bits", "responses")) else str.ljust
        columns.append([pad(cell, max(map(len, [name, *column]))) for cell in [name, *column]])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
