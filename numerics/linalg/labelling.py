"""Labelling values by their place in a short table, through a hash of their bits."""

import numpy as np

from ..arrays import Values
from .jit import kernel

SLOT_BITS = 12  # of the hash table that finds a value's label


def bits(values: Values) -> Values:
    """The one or two words of each real or complex value."""
    return values.reshape(-1, 1).view(np.uint64)


@kernel
def label_values(values: Values, known: Values, count: int, slots: Values, labels: Values) -> int:
    """Label values by their place among the `count` known ones. Returns the new count."""
    last, golden = values.shape[1] - 1, np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing
    for i in range(len(values)):
        a, b = values[i, 0], values[i, last]
        slot = np.int64((a * golden + b) * golden >> np.uint64(64 - SLOT_BITS))
        label = slots[slot]
        while label >= 0 and (known[label, 0] != a or known[label, last] != b):
            slot = (slot + 1) & (2**SLOT_BITS - 1)
            label = slots[slot]
        if label < 0:
            if count == len(known):
                return count + 1
            known[count, 0], known[count, last], slots[slot], label = a, b, count, count
            count += 1
        labels[i] = label
    return count
