"""micbio's messages with R's names for its arguments and functions."""

from __future__ import annotations

import re

from micbio.options import OPTIONS

_NAMES = {
    **{one.name: re.sub("_(.)", lambda found: found[1].upper(), one.name) for one in OPTIONS},
    "min_maf": "minMaf",
    "max_missing": "maxMissing",
    "n_groups": "n",
    "micbio.pp.cluster_responses": "micClusterResponses",
    "micbio.pp.normalize_counts": "micNormalizeCounts",
    "micbio.pp.rank_normal": "micRankNormal",
    "micbio.check_samples": "micCheckSamples",
    "check_samples": "micCheckSamples",
    "make it the index": "make it the row names",
    "as the index": "as the row names",
    "`layer`": "`assay`",
}
_WORDS = re.compile(
    "|".join(
        rf"(?<![\w/.-]){re.escape(name)}(?![\w/-]|\.\w)"
        for name, own in _NAMES.items()
        if name != own
    )
)
_BY_ROLE = re.compile(r"missing_codes=\{'(\w+)': \[(.*?)\]\}")
_FLAGS = re.compile(r" \(--[a-z-]+[= ][^)]*\)")
_ORIENTATION = re.compile(r"with --samples-in rows.*in R\)")
_EXTRA = re.compile(r"in the micbio folder, run  pip install '\.\[(\w+)\]'")
_QUOTED = re.compile(r"((?<!\w)'[^']*')")


def in_r_words(message: str) -> str:
    """What stands in quotes is the user's own, and stays."""
    message = _BY_ROLE.sub(r"missingCodes = list(\1 = \2)", _FLAGS.sub("", message))
    message = _ORIENTATION.sub('with samplesIn = "rows" or "columns"', message)
    message = _EXTRA.sub(r'run installMicbio(extras = "\1")', message)
    parts = _QUOTED.split(message)
    parts[::2] = [_WORDS.sub(lambda found: _NAMES[found[0]], part) for part in parts[::2]]
    return "".join(parts)
