"""A protocol's means, summed along its path a few pieces at a time."""

from typing import NamedTuple

import numpy as np

from sims._equations.master.path_sums import PathSums, Running, summed
from sims._equations.master.pieces import Path
from sims._kernels.markov import forward
from sims._model import VARIANCE


class Walk(NamedTuple):
    """How far it has come. A variance comes after its observable among the `sums`."""

    pieces: int
    p: np.ndarray
    sums: dict[str, Running]

    def on_to(self, path: Path, stop: int) -> "Walk":
        p, sums = self.p, dict(self.sums)
        for window in path.windows(self.pieces, stop):
            terms = PathSums(path, window)
            course = forward(terms.chain, p)
            for name, before in sums.items():
                plain = name.removeprefix(VARIANCE)
                if plain == name or name in path.grid.equations.observables:
                    observable = terms.observable(name)
                else:
                    observable = terms.spread(plain, sums[plain].mean)
                sums[name] = summed(observable, terms.chain, course, before)
            p = course.edges[-1].copy()
        return Walk(stop, p, sums)
