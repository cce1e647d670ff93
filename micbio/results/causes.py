"""Whether two responses' nearby loci are one cause, from the likelihoods that a result keeps."""

from __future__ import annotations

import numpy as np
import pandas as pd

from micbio.core.infer.causes import same_cause
from micbio.core.infer.intervals import BINS, Places, on_one_grid
from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError
from micbio.results.state import State, plain

LIKELY = 0.8


def stored(places: list[Places]) -> dict[str, Floats]:
    """`cause_start` and `cause_end` have a row for each locus, `cause_nats` one for each pair."""
    start, end = np.full((2, len(places), BINS), np.nan)
    nats, row = np.zeros((sum(len(one.nats) for one in places), BINS), np.float32), 0
    for at, one in enumerate(places):
        count, size = one.nats.shape
        start[at, :size], end[at, :size] = one.start, one.end
        nats[row : row + count, :size] = one.nats - one.nats.max(axis=1, keepdims=True)
        row += count
    return {"cause_start": start, "cause_end": end, "cause_nats": nats}


def same_cause_table(state: State, a: str, b: str) -> pd.DataFrame:
    names, pairs = plain(state.tables["responses"]["response"]), state.tables["pairs"]
    for name in (a, b):
        if name not in names:
            raise InputError(f"The result has no response named {name!r}.")
    if a == b:
        raise InputError(f"same_cause compares two responses, and both are {a!r}.")
    if "cause_nats" not in state.arrays:
        raise InputError(
            "same_cause needs a selection or a calibrated scan, saved in format 4 or later."
        )
    feature, response, loci = plain(pairs["feature"]), plain(pairs["response"]), _Loci(state)
    rows = [
        (feature[mine], feature[theirs], loci.probability(mine, theirs))
        for mine in np.flatnonzero(response == a).tolist()
        for theirs in np.flatnonzero(response == b).tolist()
        if loci.locus[theirs] in loci.near(mine)
    ]
    table = pd.DataFrame(rows, columns=["feature", "other", "probability"])
    return table.astype({"probability": float})


class _Loci:
    """Pairs are named by their rows in `pairs`."""

    def __init__(self, state: State) -> None:
        self.locus, self.row, self.region = (
            plain(state.tables["causes"][key]) for key in ("locus", "row", "region")
        )
        self.start, self.end, self.nats = (
            state.arrays[f"cause_{key}"] for key in ("start", "end", "nats")
        )

    def near(self, pair: int) -> Ints:
        """The loci that could lie at one of the places of this pair's, which is among them."""
        own, others = self.locus[pair], np.unique(self.locus[self.region == self.region[pair]])
        if self.region[pair] < 0:
            return others[np.isin(self.start[others], self.start[own]).any(axis=1)]
        first, last = np.nanmin(self.start[others], axis=1), np.nanmax(self.end[others], axis=1)
        return others[(first < np.nanmax(self.end[own])) & (last > np.nanmin(self.start[own]))]

    def probability(self, a: int, b: int) -> float:
        """Within one locus, either pair could also belong to any locus beside it."""
        own = self.locus[a]
        if own != self.locus[b]:
            return self._given([own, self.locus[b]], a, b)
        beside = [self._given([own, other], a, b) for other in self.near(a) if other != own]
        return min([self._given([own], a, b), *beside])

    def _given(self, loci: list[int], a: int, b: int) -> float:
        """All the responses of these loci tell where the causes are."""
        members, places = [np.flatnonzero(self.locus == one) for one in loci], []
        for locus, pairs in zip(loci, members, strict=True):
            used = ~np.isnan(self.start[locus])
            nats = self.nats[self.row[pairs]][:, used].astype(float)
            places.append(Places(self.start[locus, used], self.end[locus, used], nats))
        grid, order = on_one_grid(places), np.concatenate(members).tolist()
        lengths = grid.end - grid.start
        return same_cause(grid.nats, lengths, order.index(a), order.index(b))
