"""A result in plain words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from micbio.errors import a_few, counted
from micbio.options import MIC_METHODS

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
    return f"Scan by the {settings['method']} method at alpha {settings['alpha']:g}"


def findings(result: Result) -> list[str]:
    """The data, what was found, and what chance gives, a sentence each."""
    pairs, covariates = result.pairs, result.state.info["covariates"]
    sizes = [
        counted(result.n_samples, "sample"),
        counted(result.n_features, "feature"),
        counted(result.n_responses, "response"),
    ]
    lines = [", ".join(sizes + [counted(len(covariates), "covariate")] * bool(covariates)) + "."]
    if pairs.empty:
        lines.append("Nothing was found: no feature has enough evidence for any response.")
    else:
        cis = f"; {(pairs['cis_trans'] == 'cis').sum():,} in cis" if "cis_trans" in pairs else ""
        reached = counted(int((result.responses["n_features"] > 0).sum()), "response")
        lines.append(
            f"Found {counted(len(pairs), 'pair')} of {counted(len(result.features), 'feature')} and {reached}{cis}."
        )
    chance = result.permutations["n_pairs"]
    if len(chance):
        lines.append(
            f"Permutation check: chance alone gave {chance.mean():,.1f} pairs on average and {chance.max():,} at most; "
            f"{(chance > 0).sum()} of {counted(len(chance), 'shuffle')} gave any."
        )
    return lines


def note_lines(result: Result, limit: int, names: int = 3) -> list[str]:
    lines = []
    for (action, kind, reason), notes in result.notes.groupby(
        ["action", "kind", "reason"], sort=False
    ):
        what, values = counted(len(notes), str(kind)), int(notes["n_values"].sum())
        if values:
            what = f"{counted(values, 'missing value')} in {what},"
        lines.append(f"{str(action).capitalize()} {what} {reason}: {a_few(notes['name'], names)}")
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


def summarise(result: Result, top: int) -> Summary:
    lines = [f"micbio: {title(result)}", *findings(result)]
    features = result.features.head(top)
    if len(features):
        pairs = result.pairs.head(int(features["n_responses"].sum())).sort_values(
            "bits", ascending=False, kind="stable"
        )
        strongest = pairs.groupby("feature", sort=False)["response"].agg(
            lambda names: list(names[:_SHOWN_RESPONSES])
        )
        width = max(len("feature"), *(len(shorten(name)) for name in features["feature"]))
        lines += ["", f"{'feature':<{width}}  bits saved  responses  strongest"]
        for name, count, bits in zip(
            features["feature"], features["n_responses"], features["bits_saved"], strict=True
        ):
            shown = ", ".join(map(shorten, strongest[name])) + ", ..." * (count > _SHOWN_RESPONSES)
            lines.append(f"{shorten(name):<{width}}  {bits:>10,.1f}  {count:>9,}  {shown}")
        if len(result.features) > top:
            lines.append(f"... and {counted(len(result.features) - top, 'more feature')}")
    if notes := note_lines(result, limit=10):
        lines += ["", *notes]
    return Summary("\n".join(lines))
