"""The breeding designs, each as the chains of `hmm.py`. They go by R/qtl2's names.

The chance that two loci come from one founder follows Haldane and Waddington (1931) for inbred
lines, Broman (2005, 2012) for lines of many parents and for outbred mice, and Kover et al. (2009)
for MAGIC.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from micbio.core.design.founders.hmm import NOT_A, NOT_B, UNKNOWN, A, B, Chains, Codes, H
from micbio.core.numeric import EXACT, Floats, Ints

ERROR_RATE = 1e-4
_DO_FOUNDING = dict(zip(range(4, 13), np.array([21, 64, 24, 10, 5, 9, 5, 3, 3]) / 144, strict=True))
"""The share of the Diversity Outbred's founders that came from each generation of inbreeding."""


class Bred(NamedTuple):
    """What a design must know of a chromosome, and of the samples that it is asked about."""

    r: Floats  # the recombination fraction of each interval
    on_x: bool
    male: bool
    info: Ints  # their `cross_info`; for a design with funnels, a row for each sample
    founders: Codes


class Design(NamedTuple):
    founders: int
    chains: Callable[[Bred], Chains]
    info: str = ""  # what `cross_info` holds: generations, direction, funnel or shares
    inbred: bool = False
    least_generation: int = 2


BCSFT_STATES = np.array([A, A, B], np.int8)


def haldane(centimorgans: Floats) -> Floats:
    return np.clip(0.5 * -np.expm1(-np.abs(np.diff(centimorgans)) / 50), EXACT, 0.5)


def _emission(right: dict[tuple[int, int], dict[int, float]]) -> Floats:
    """A call that is not listed for a genotype says nothing."""
    table = np.ones((6, B + 1, B + 1))
    for (first, second), chances in right.items():
        for call, chance in chances.items():
            table[call, first, second] = table[call, second, first] = chance
    return table


def _either(right: tuple[int, ...], wrong: tuple[int, ...]) -> dict[int, float]:
    return dict.fromkeys(right, 1 - ERROR_RATE) | dict.fromkeys(wrong, ERROR_RATE)


_ONLY_A, _ONLY_B, _HALF = (
    _either((A, NOT_B), (B, NOT_A)),
    _either((B, NOT_A), (A, NOT_B)),
    ERROR_RATE / 2,
)
DIPLOID = _emission(
    {
        (A, A): {A: 1 - ERROR_RATE, H: _HALF, B: _HALF, NOT_B: 1 - _HALF, NOT_A: ERROR_RATE},
        (A, B): {A: _HALF, H: 1 - ERROR_RATE, B: _HALF, NOT_B: 1 - _HALF, NOT_A: 1 - _HALF},
        (B, B): {A: _HALF, H: _HALF, B: 1 - ERROR_RATE, NOT_B: ERROR_RATE, NOT_A: 1 - _HALF},
        (A, UNKNOWN): _ONLY_A,
        (B, UNKNOWN): _ONLY_B,
    }
)
HAPLOID = _emission({(A, A): _ONLY_A, (B, B): _ONLY_B})
_INBRED = _emission(
    {(A, A): _either((A,), (H, B, NOT_B, NOT_A)), (B, B): _either((B,), (H, A, NOT_B, NOT_A))}
)
_BACKCROSS = {
    A: _emission({(A, A): _either((A,), (H, NOT_A)), (A, B): _either((H, NOT_A), (A,))}),
    B: _emission({(B, B): _either((B,), (H, NOT_B)), (A, B): _either((H, NOT_B), (B,))}),
}


def _even(count: int) -> Floats:
    return np.full(count, 1 / count)


def _one(stay: Floats, start: Floats, emission: Floats = _INBRED) -> Chains:
    """A chain that stays, or else draws its founder anew."""
    return Chains(
        start,
        stay[:, None, None] * np.eye(start.size) + (1 - stay)[:, None, None] * start,
        emission,
    )


def _outbred(stay: Floats, start: Floats, bred: Bred) -> Chains:
    return _one(stay, start, HAPLOID) if bred.on_x and bred.male else Chains(start, stay, DIPLOID)


def _backcross(bred: Bred, parent: int = A) -> Chains:
    if bred.on_x and bred.male:
        return _one(1 - 2 * bred.r, _even(2), HAPLOID)
    return _one(1 - 2 * bred.r, _even(2), _BACKCROSS[parent])._replace(partner=parent)


def _intercross(bred: Bred) -> Chains:
    if bred.on_x:
        return _backcross(bred, B if bred.info.any() else A)
    return Chains(_even(2), 1 - 2 * bred.r, DIPLOID)


def _sib_mated(bred: Bred) -> Chains:
    r = bred.r
    if not bred.on_x:
        return _one((1 - 2 * r) / (1 + 6 * r), _even(2), HAPLOID)
    return _one(
        (1 - 2 * r) / (1 + 4 * r), np.array([1, 2] if bred.info.any() else [2, 1]) / 3, HAPLOID
    )


def _selfed_funnel(bred: Bred) -> Chains:
    """Each generation before the selfing joins two halves of the funnel."""
    r, count = bred.r[:, None, None], bred.founders.shape[1]
    steps, apart = np.ones((r.size, 1, 1)), r
    while (size := steps.shape[1]) < count:
        apart = 2 * r / (1 + 2 * r) if 2 * size == count else r
        other = np.broadcast_to(apart / size, steps.shape)
        steps = np.block([[(1 - apart) * steps, other], [other, (1 - apart) * steps]])
    return Chains(_even(count), steps, _INBRED, order=bred.info - 1)


def _sib_mated_funnel(bred: Bred) -> Chains:
    r, count = bred.r, bred.founders.shape[1]
    if not bred.on_x:
        return _one((1 - 2 * r) / (1 + 6 * r), _even(count))
    # A father's X does not reach his sons, and his daughters get it whole.
    shares = np.array([1, 1, 1, 0] if count == 4 else [1, 1, 2, 0, 1, 1, 0, 0])
    return _one((1 - 2 * r) / (1 + 4 * r), shares / shares.sum())._replace(order=bred.info - 1)


def _magic(bred: Bred) -> Chains:
    r = bred.r
    return _one(1 - r * (5 - 3 * r + r * r) / (1 + 2 * r), _even(19))


def _random_mating(r: Floats, generations: int, count: int) -> Floats:
    """Founders are crossed in pairs of different ones, and then mate at random."""
    return (1 - r * count / (count - 1)) * (1 - r) ** (generations - 2)


def _on_x(r: Floats, female: Floats, male: Floats, generations: int) -> tuple[Floats, Floats]:
    """The chance to stay on X, after more generations.

    A son's X is a recombinant of his mother's.
    """
    for _ in range(generations):
        female, male = (male + (1 - r) * female) / 2, (1 - r) * female
    return female, male


def _advanced(bred: Bred) -> Chains:
    r, generations, count = bred.r, int(bred.info[0]), bred.founders.shape[1]
    if not bred.on_x:
        return _outbred(_random_mating(r, generations, count), _even(count), bred)
    direction = int(bred.info[1]) if bred.info.size > 1 and count == 2 else 2
    if direction == 2:
        first = 1 - r * count / (count - 1)
        begun = (1 + first) / 2, first
        if count == 2 and not bred.male:  # the published formula for females starts otherwise
            begun = first, 1 - r * (3 + r) / 2
        return _outbred(_on_x(r, *begun, generations - 2)[bred.male], _even(count), bred)
    # From one direction of the cross, the alleles' frequencies swing as they settle at two to one.
    share, both = [0.0, 1.0, 0.5], (r * 0 + 0.5, r * 0 + 1.0)
    for _ in range(generations - 1):
        maternal = (1 - r) * both[0] + r * share[-2] * share[-3]
        both, share = ((both[1] + maternal) / 2, maternal), [*share, (share[-1] + share[-2]) / 2]
    q = share[-1 - bred.male]
    return _outbred(
        (both[bred.male] - q * q) / (q * (1 - q)),
        np.array([1 - q, q] if direction else [q, 1 - q]),
        bred,
    )


def _general(bred: Bred) -> tuple[Floats, Floats]:
    return (1 - bred.r) ** (bred.info[0] * (2 / 3 if bred.on_x else 1)), bred.info[1:] / bred.info[
        1:
    ].sum()


def _stock(bred: Bred, founding: dict[int, float]) -> Floats:
    """The chance to stay in outbred mice that come from funnels after some sib mating."""
    r, generations = bred.r, int(bred.info[0])
    mixed = sum(share * _intact(r, bred.on_x, inbred + 1) for inbred, share in founding.items())
    female, male = (8 * np.asarray(mixed) - 1) / 7
    return (
        _on_x(r, female, male, generations - 1)[bred.male]
        if bred.on_x
        else female * (1 - r) ** (generations - 1)
    )


def _intact(r: Floats, on_x: bool, generations: int) -> Floats:
    """For females and males of a funnel's sib matings: the chance that two loci share a founder.

    The loci lie on one chromosome, on the two of one animal, or in two sibs. A generation is a
    linear map among the chances that they trace back to one chromosome of the first pair.
    """
    within = between = np.zeros_like(r)
    if not on_x:
        together = 1 - r
        for _ in range(generations):
            together, within, between = (
                (1 - r) * together + r * within,
                between,
                (together + within + 2 * between) / 4,
            )
        return np.stack([together, together])
    female, male = 1 - r / 2, 1 - r
    for _ in range(generations):
        gamete = (1 - r) * female + r * within
        female, male, within, between = (
            (gamete + male) / 2,
            gamete,
            between,
            (female + within + 2 * between) / 4,
        )
    return np.stack([female, male])


def _backcrossed_and_selfed(bred: Bred) -> Chains:
    """R/qtl's BCsFt. The states are the three genotypes, whose alleles are `BCSFT_STATES`."""
    r, (backcrosses, generations) = bred.r[:, None, None, None], bred.info
    same = np.eye(2)
    # A haplotype is two alleles, so a gamete of (ab, cd) is ab or cd, or else ad or cb.
    parental, crossed = (
        (
            np.einsum(first, same, same, np.ones((2, 2)))
            + np.einsum(second, same, same, np.ones((2, 2)))
        ).reshape(4, 4, 4)
        / 2
        for first, second in (
            ("ae,bf,cd->abcdef", "ce,df,ab->abcdef"),
            ("ae,df,bc->abcdef", "ce,bf,ad->abcdef"),
        )
    )
    gametes, pairs = (1 - r) * parental + r * crossed, np.zeros((r.size, 4, 4))
    pairs[:, 0, 3] = 1.0
    for _ in range(backcrosses):
        pairs = np.einsum("ijk,ijkg,h->ihg", pairs, gametes, np.eye(4)[0])
    for _ in range(generations - (backcrosses == 0)):
        pairs = np.einsum("ijk,ijkg,ijkh->igh", pairs, gametes, gametes)
    left, right = (np.eye(3)[side[:, None] + side] for side in np.divmod(np.arange(4), 2))
    joint = np.einsum("ijk,jka,jkb->iab", pairs, left, right)
    start = joint[0].sum(axis=1) if r.size else np.array([0.25, 0.5, 0.25])
    return Chains(start, joint / np.maximum(start, EXACT)[:, None], DIPLOID, np.array([A, B, B]))


def _first_generation(founding: dict[int, float]) -> Callable[[Bred], Chains]:
    """An outbred mother's gamete, with that of the ninth strain."""

    def chains(bred: Bred) -> Chains:
        partner = None if bred.on_x and bred.male else bred.founders[:, 8:]
        return _one(_stock(bred, founding), _even(8), DIPLOID)._replace(partner=partner)

    return chains


_HAPLOIDS = Design(2, lambda bred: _one(1 - 2 * bred.r, _even(2), HAPLOID), inbred=True)
DESIGNS = {
    "haploid": _HAPLOIDS,
    "dh": _HAPLOIDS,
    "bc": Design(2, _backcross),
    "f2": Design(2, _intercross, "direction"),
    "bcsft": Design(2, _backcrossed_and_selfed),
    "riself": Design(
        2, lambda bred: _one((1 - 2 * bred.r) / (1 + 2 * bred.r), _even(2), HAPLOID), inbred=True
    ),
    "risib": Design(2, _sib_mated, "direction", True),
    "ail": Design(2, _advanced, "generations"),
    "ail3": Design(3, _advanced, "generations"),
    **{f"riself{count}": Design(count, _selfed_funnel, "funnel", True) for count in (4, 8, 16)},
    **{f"risib{count}": Design(count, _sib_mated_funnel, "funnel", True) for count in (4, 8)},
    "magic19": Design(19, _magic, inbred=True),
    "dh6": Design(
        6, lambda bred: _one(_random_mating(bred.r, bred.info[0], 6), _even(6)), "generations", True
    ),
    "do": Design(
        8,
        lambda bred: _outbred(_stock(bred, _DO_FOUNDING), _even(8), bred),
        "generations",
        False,
        1,
    ),
    "hs": Design(
        8, lambda bred: _outbred(_stock(bred, {1: 1.0}), _even(8), bred), "generations", False, 1
    ),
    "dof1": Design(9, _first_generation(_DO_FOUNDING), "generations", False, 1),
    "hsf1": Design(9, _first_generation({1: 1.0}), "generations", False, 1),
}


def design_of(kind: str) -> Design | None:
    if (general := re.fullmatch(r"gen(ril|ail)(\d+)", kind)) is None:
        return DESIGNS.get(kind)
    if general[1] == "ril":
        return Design(int(general[2]), lambda bred: _one(*_general(bred)), "shares", True)
    return Design(int(general[2]), lambda bred: _outbred(*_general(bred), bred), "shares")
