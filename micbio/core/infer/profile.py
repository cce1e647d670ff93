"""Tests of an even sample of the features, kept for LOD curves and QQ plots.

Where there is a model they are the tests that the tables report: each is given the response's
reported loci. Along the chromosome of one of those, that locus itself is left out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from micbio.core.design.blocks import Block, Kind
from micbio.core.fit.model import Model
from micbio.core.fit.proxies import Leads, Proxies, free_pair, spare_tables
from micbio.core.fit.regressions import Regressions, places_of
from micbio.core.fit.scoring import term_drops
from micbio.core.fit.tables import Tables
from micbio.core.infer.tests import Tested
from micbio.core.kernels import kernel
from micbio.core.model.noise import Noise
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints, add_multiple, distinct

MAX_VALUES = 2**21
_LEAST_FEATURES, _MOST_FEATURES = 300, 12_000


class Profile(NamedTuple):
    features: Ints
    responses: Ints
    r2: Floats  # responses by features
    df: Ints  # of each feature

    @staticmethod
    def of_model(model: Model, reported: Tested) -> Profile:
        fits, pool, loci = model.fits, model.pool, model.loci
        kind, room = (
            pool.block.kind,
            min(max(MAX_VALUES // fits.h, _LEAST_FEATURES), _MOST_FEATURES),
        )
        plain = np.flatnonzero(kind < Kind.HELD)
        even = plain[:: math.ceil(plain.size / room)]
        terms = distinct(np.append(even, pool.plain[reported.term]))
        place = np.full(kind.size, -1)
        place[terms] = np.arange(terms.size)
        place = place[pool.plain]
        near = _near(model, place >= 0)
        r2 = np.zeros((fits.h, terms.size), np.float32)
        starts = np.searchsorted(near.locus, np.arange(loci.terms.size + 1))
        for loco, _, local in fits.by_loco(terms):
            mine, first = (fits.locos[loco].regressions, fits.locos[loco].tables), pool.edges[loco]
            _given_model(*mine, local, place[first + local[0]], r2)
            _freed(
                *mine, Leads.of(fits, loci, loco), starts, near.term - first, place[near.term], r2
            )
        r2[reported.pairs.response, place[reported.term]] = reported.pairs.r2
        order = np.argsort(pool.block.feature[terms], kind="stable")
        terms, r2 = terms[order], r2 if (np.diff(order) > 0).all() else r2[:, order]
        return Profile(pool.block.feature[terms], np.arange(fits.h), r2, pool.block.widths[terms])

    @staticmethod
    def of_block(block: Block, noise: Noise, responses: Ints) -> Profile:
        """Each feature alone."""
        features, r2 = [], []
        for loco, piece in noise.split(block):
            scores = noise.scores(loco)
            norms = noise.norms(noise.rotate(piece.rows), loco).T[scores.kind[responses]]
            features.append(piece.feature)
            r2.append((scores.rows[responses] @ piece.rows.T) ** 2 / np.maximum(norms, COLLINEAR))
        values = np.minimum(np.hstack(r2), 1).astype(np.float32)
        return Profile(np.concatenate(features), responses, values, block.widths)


def _near(model: Model, shown: Flags) -> Proxies:
    """The `shown` terms of each locus's kind: on its chromosome or, off the map, linked to it."""
    pool, region, found = model.pool, model.state.linkage.region, []
    for lead, curves in zip(model.loci.terms.tolist(), model.curves, strict=True):
        terms = curves.terms if region[lead] < 0 else np.flatnonzero(region == region[lead])
        found.append(terms[shown[terms] & (pool.block.kind[terms] == pool.block.kind[lead])])
    locus = np.repeat(np.arange(len(found)), [one.size for one in found])
    return Proxies(locus, np.concatenate([locus[:0], *found]), np.zeros(locus.size))


@kernel
def _given_model(fits: Regressions, tables: Tables, terms: Ints, first: int, out: Floats) -> None:
    drops = np.empty(terms.size)
    for r in range(len(out)):
        term_drops(tables, r, terms, drops)
        add_multiple(out[r, first : first + terms.size], 1 / max(fits.rss[r], EXACT), drops)


@kernel
def _freed(
    fits: Regressions,
    tables: Tables,
    leads: Leads,
    starts: Ints,
    terms: Ints,
    place: Ints,
    out: Floats,
) -> None:
    for lead in range(leads.locus.size):
        mine = slice(starts[leads.locus[lead]], starts[leads.locus[lead] + 1])
        freed, rows = spare_tables(tables, terms[mine])
        each, drops = np.arange(terms[mine].size), np.empty(terms[mine].size)
        for r in leads.response[leads.starts[lead] : leads.stops[lead]]:
            places = places_of(fits, r, leads.top[lead], leads.bottom[lead])
            rss = max(free_pair(fits, tables, r, places, terms[mine], rows, freed), EXACT)
            term_drops(freed, 0, each, drops)
            for at, column in enumerate(place[mine]):
                out[r, column] = max(out[r, column], min(drops[at] / rss, 1.0))
