"""Random numbers are keyed by what they are for, and never by the rank that draws them."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    """Part of the key of all noise. The numbers belong to the record format."""

    FOUNDERS = 0
    MUTATION = 1
    POOL = 2
    SEARCH = 3
    PLAYOFF = 4
    FINAL = 5
    EVALUATE = 6
    REPLAY = 7
    WARP = 8
    SPAN = 10
    REFINE = 11
    TRIAL = 14  # 9, 12 and 13 are those of earlier formats' checks


def generator(seed: int, purpose: Purpose, step: int = 0, block: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, step, block)))
