"""All responses' regressions on one loco's terms, with tables and gains that follow when read."""

from __future__ import annotations

import numpy as np

from micbio.core.fit.grams import Grams
from micbio.core.fit.regressions import Regressions, toggle_terms
from micbio.core.fit.scoring import Isolated, isolate, score
from micbio.core.fit.tables import Backlog, Tables, catch_up, catch_up_around
from micbio.core.numeric import Flags, Floats, Ints, ranges
from micbio.core.threads import in_spans

_STEPS, _ENTRIES = 512, 2**15
"""The least that a backlog has room for."""


class LocoFits:
    """Terms count from the start of the loco."""

    def __init__(
        self,
        grams: Grams,
        regressions: Regressions,
        pulled: Floats,
        exact: bool,
        gains: Floats,
        rises: Floats,
    ) -> None:
        """It keeps `gains` and `rises`, its own part of those of `Fits`, up to date when asked."""
        self.grams, self.regressions, self._exact = grams, regressions, exact
        self._gains, self._rises = gains, rises
        norm, overlap = (table[grams.noise.kind] for table in grams.within)
        cross = grams.rows.products(pulled)
        self._tables = Tables(cross, norm, overlap, grams.columns, grams.bounds, grams.corners)
        self._backlog = Backlog.empty(rises.size, _STEPS, _ENTRIES)
        self._changed, self._untouched = np.ones(len(pulled), bool), True
        grams.users.add(self)

    @property
    def tables(self) -> Tables:
        self.catch_up()
        return self._tables

    def catch_up(self) -> None:
        backlog, tables = self._backlog, self._tables
        if backlog.followed[-1]:
            count, effort = self._rises.size, backlog.slots.size // 2
            in_spans(lambda a, b: catch_up(backlog, tables, a, b), count, effort)
            backlog.followed[:] = 0

    def slots_in_use(self) -> Ints:
        fits = self.regressions
        return np.append(fits.slot[ranges(fits.first, fits.size)], self._backlog.slots)

    def tables_of(self, terms: Ints) -> Tables:
        """Up to date only for these, which rise."""
        catch_up_around(self._backlog, self._tables, terms)
        return self._tables

    def rescore(self) -> None:
        """The gains of the responses that have changed."""
        if (responses := np.flatnonzero(self._changed)).size:
            width = self.tables.cross.shape[1] // max(self._rises.size, 1)
            effort = 4 * responses.size * width**2
            in_spans(lambda a, b: self._score(responses, a, b), self._rises.size, effort)
            self._changed[:] = False

    def slots(self, terms: Ints, responses: Ints, final: bool = False) -> tuple[Ints, Ints]:
        """The Gram slot and the response for each row of some pairs."""
        grams, rows, each = self.grams, terms, responses
        if grams.corners[-1]:
            widths = grams.bounds[terms + 1] - grams.bounds[terms]
            rows, each = ranges(grams.bounds[terms], widths), np.repeat(responses, widths)
        slots = grams.slots(rows, each, final)
        if grams.columns is not self._tables.gram:
            self._tables = self._tables._replace(gram=grams.columns)
        return slots, each

    def toggle(self, terms: Ints, responses: Ints, final: bool) -> Flags:
        fits, (slots, each) = self.regressions, self.slots(terms, responses, final)
        if ((needed := fits.size + np.bincount(each, minlength=fits.size.size)) > fits.room).any():
            fits = self.regressions = fits.with_room(needed)
        if not self._backlog.has_room(each.size, entries := needed[each].sum()):
            count = self.tables.bounds.size - 1  # to read the tables empties the backlog
            self._backlog = Backlog.empty(count, each.size + _STEPS, entries + _ENTRIES)
        untouched, self._untouched = self._untouched, False
        self._changed[responses] = True
        return toggle_terms(fits, self._tables, self._backlog, terms, responses, slots, untouched)

    def bar(self, terms: Ints, responses: Ints) -> None:
        self._tables.norm[responses, self.grams.bounds[terms]] = -1.0

    def isolated(self, terms: Ints, responses: Ints) -> Isolated:
        return isolate(self.regressions, self._tables, self._backlog, terms, responses)

    def _score(self, responses: Ints, start: int, stop: int) -> None:
        mine = self.regressions, self._tables, self._backlog, self._exact
        score(*mine, responses, start, self._gains[start:stop], self._rises[start:stop])
