"""Names for the array types, and the source of every random stream."""

import hashlib
import zlib

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Labels = NDArray[np.int16]
Streams = NDArray[np.uint64]


def streams(seed: int, purpose: str, count: int) -> Streams:
    """`count` independent streams. The i-th depends on the seed, the purpose and i alone."""
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()),))
    return sequence.generate_state(count, np.uint64).astype(np.uint64, copy=False)


def generator(seed: int, purpose: str) -> np.random.Generator:
    """NumPy's counterpart of `streams`, for draws outside the kernels."""
    return np.random.default_rng(streams(seed, purpose, 2))


def generator_for(seed: int, purpose: str, rows: Ints) -> np.random.Generator:
    """A generator that is drawn afresh for each set of checked rows, even under one seed.

    Proofs that average over the checked rows need their own draws to be independent of these.
    """
    digest = hashlib.sha256(np.sort(rows).astype("<i8").tobytes()).digest()
    return np.random.default_rng([*streams(seed, purpose, 2), *np.frombuffer(digest, "<u8")])


def branch(parents: Streams, count: int) -> Streams:
    """`count` new streams from each parent, as parents x count. The parents move on."""
    step = np.uint64(0xD1342543DE82EF95)
    bits = parents[:, None] + step * np.arange(1, count + 1, dtype=np.uint64)
    parents[:] = bits[:, -1]
    for multiplier in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):  # MurmurHash3's finaliser
        bits = (bits ^ (bits >> np.uint64(33))) * np.uint64(multiplier)
    return bits ^ (bits >> np.uint64(33))


def spread_out(length: int, at_most: int) -> Ints:
    """Evenly spaced positions below `length`: all of them, if there are few enough."""
    count = min(length, at_most)
    return (2 * np.arange(count) + 1) * length // max(2 * count, 1)


def spread_over(length: int, weights: Floats | None, at_most: int) -> Ints:
    """`spread_out` over rows that are each repeated by their weight. A position may recur."""
    if weights is None:
        return spread_out(length, at_most)
    ends = weights.cumsum()
    count = min(max(round(float(ends[-1])), 1), at_most)
    return np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count, side="right")
