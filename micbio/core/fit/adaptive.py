"""The search for the adaptive code: sweeps until none helps, then swaps for proxies, and again."""

from __future__ import annotations

from micbio.core.fit.description import Description
from micbio.core.fit.proxies import Loci, Proxies, proxy_bits
from micbio.core.fit.swaps import join, swap
from micbio.core.fit.sweeps import groups_of, sweep
from micbio.core.numeric import Ints
from micbio.core.threads import without_blas_threads

MAX_SWEEPS = 100
MAX_SWAP_ROUNDS = 4


class AdaptiveSearch:
    """The gains' degrees of freedom make the total depend slightly on the path, so moves could
    cycle. The search ends all the same: a term moves once a sweep, a sweep that returns to an
    earlier model is the last, and sweeps are counted.
    """

    def __init__(self, model: Description, chromosome: Ints) -> None:
        self.model, self._groups = model, groups_of(model.fits.pool, chromosome)
        self._seen, self._at_rest = set[int](), False

    @without_blas_threads()
    def sweep_on(self, tolerance: float = 0.0) -> None:
        """Sweep until no move helps, or a sweep changes less than that share of the pairs."""
        model = self.model
        while len(self._seen) < MAX_SWEEPS and not self._at_rest:
            before = model.toggled
            self._at_rest = not (sweep(model, self._groups) and self._is_new())
            if len(self._seen) == 1 and not self._at_rest:
                model.learn_pair_cost()
            if model.toggled - before < int(tolerance * model.sizes.sum()):
                break

    @without_blas_threads()
    def run(self) -> tuple[Loci, Proxies]:
        """Search to the end. Returns the loci and their `proxy_bits`."""
        fits = self.model.fits
        for swap_round in range(MAX_SWAP_ROUNDS + 1):
            self.sweep_on()
            loci = Loci.of(fits)
            bits = proxy_bits(fits, loci)
            if swap_round == MAX_SWAP_ROUNDS or not swap(self.model, loci, bits):
                break
            self._at_rest = False
        if join(self.model, loci):
            loci = Loci.of(fits)
            bits = proxy_bits(fits, loci)
        return loci, bits

    def _is_new(self) -> bool:
        pairs = frozenset((term, own.tobytes()) for term, own in self.model.chosen.items())
        count = len(self._seen)
        self._seen.add(hash(pairs))
        return len(self._seen) > count
