"""Labelling values by their place in a short table, through a hash of their bits."""

import numpy as np

from ..arrays import Values
from .jit import kernel

SLOT_BITS = 12  # of the hash table that finds a value's label


def bits(values: Values) -> Values:
    """The words of each value: one if it is real, and more if it is complex or a tensor."""
    return values.reshape(-1, 1).view(np.uint64)


@kernel
def label_values(values: Values, known: Values, count: int, slots: Values, labels: Values) -> int:
    """Label values by their place among the `count` known ones. Returns the new count."""
    words, golden = values.shape[1], np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing
    for i in range(len(values)):
        mixed = np.uint64(0)
        for word in range(words):
            mixed = (mixed + values[i, word]) * golden
        slot = np.int64(mixed >> np.uint64(64 - SLOT_BITS))
        while slots[slot] >= 0 and _differ(known, slots[slot], values, i):
            slot = (slot + 1) & (2**SLOT_BITS - 1)
        if slots[slot] < 0:
            if count == len(known):
                return count + 1
            for word in range(words):
                known[count, word] = values[i, word]
            slots[slot] = count
            count += 1
        labels[i] = slots[slot]
    return count


@kernel
def _differ(first: Values, i: int, second: Values, j: int) -> bool:
    differ = False
    for word in range(first.shape[1]):
        differ |= first[i, word] != second[j, word]
    return differ
