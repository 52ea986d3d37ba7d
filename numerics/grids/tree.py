"""A bound on ‖r‖_(Ã⁻¹) that does not grow with the contrast, from a maximum spanning tree.

By Thomson's principle, any flow that carries the load r to the ground dissipates at least rᴴÃ⁻¹r.
On a tree there is only one such flow. The tree of the best conductors in `Operator.network` sends
it through a poor one only where there is no better way.
"""

import math

import numpy as np

from ..arrays import Floats, Values
from ..linalg.jit import exact_kernel, kernel
from .assembly import Numbers
from .operator import Operator


class SpanningTree:
    """The tree on the free nodes, from 1 on, and the ground, which is number 0.

    Attributes:
        roots: One free node, from 0 on, of each part that has no way to the ground.
        contrast: The most by which a link conducts worse than one that drains through it.
    """

    def __init__(self, operator: Operator) -> None:
        self._free = free = operator.grid.free
        numbers = np.zeros(operator.grid.nodes.shape, np.int32)
        numbers[free.slices] = np.arange(1, free.size + 1).reshape(free.shape)
        operator.grid.repeat(numbers)
        links = [
            (numbers[low.slices], numbers[high.slices] if high else 0 * numbers[low.slices], each)
            for low, high, each in operator.network()
        ]
        low, high, conductances = (np.concatenate(each, None) for each in zip(*links, strict=True))
        # Within a factor of two the links keep their order, which makes for straight branches.
        order = np.argsort(-np.frexp(conductances)[1].astype(np.int16), kind="stable")
        degrees, incident = _kruskal(low, high, order[conductances[order] > 0], free.size + 1)
        self._children, self._parents, used = _from_the_leaves(low, high, degrees, incident)
        self._resistances = 1 / conductances[used]
        self.contrast = _contrast(self._children, self._parents, self._resistances, free.size + 1)
        is_root = np.ones(free.size + 1, bool)
        is_root[self._children] = False
        self.roots = np.flatnonzero(is_root[1:])

    def dual_norm(self, load: Values) -> float:
        """At least ‖r‖_(Ã⁻¹), for a folded load that balances on each part that floats."""
        flows = np.append(0.0, load[self._free.slices])
        return math.sqrt(_dissipation(flows, self._children, self._parents, self._resistances))


@kernel
def _kruskal(low: Numbers, high: Numbers, order: np.ndarray, nodes: int) -> tuple[Numbers, Numbers]:
    """Take each link that closes no loop. Returns each node's count of links, and their XOR."""
    sets = np.arange(nodes, dtype=np.int32)
    degrees, incident = np.zeros(nodes, np.int32), np.zeros(nodes, np.int32)
    for link in order:
        a, b = low[link], high[link]
        while sets[a] != a:
            sets[a] = sets[sets[a]]
            a = sets[a]
        while sets[b] != b:
            sets[b] = sets[sets[b]]
            b = sets[b]
        if a != b:
            sets[max(a, b)] = min(a, b)
            for end in (low[link], high[link]):
                degrees[end] += 1
                incident[end] ^= link
    return degrees, incident


@kernel
def _from_the_leaves(
    low: Numbers, high: Numbers, degrees: Numbers, incident: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """Each link's child, parent and number, in an order that has children before their parents."""
    found, count = np.empty((3, len(degrees)), np.int32), 0
    for first in range(1, len(degrees)):
        leaf = first
        while leaf and degrees[leaf] == 1:
            link = incident[leaf]
            parent = low[link] + high[link] - leaf
            found[0, count], found[1, count], found[2, count] = leaf, parent, link
            count += 1
            degrees[leaf] = 0
            degrees[parent] -= 1
            incident[parent] ^= link
            leaf = parent
    return found[0, :count], found[1, :count], found[2, :count]


@kernel
def _contrast(children: Numbers, parents: Numbers, resistances: Floats, nodes: int) -> float:
    least, contrast = np.full(nodes, np.inf), 1.0
    for k in range(len(children)):
        below = min(least[children[k]], resistances[k])
        least[parents[k]] = min(least[parents[k]], below)
        contrast = max(contrast, resistances[k] / below)
    return contrast


@exact_kernel
def _dissipation(flows: Values, children: Numbers, parents: Numbers, resistances: Floats) -> float:
    total = 0.0
    for k in range(len(children)):
        flow = flows[children[k]]
        flows[parents[k]] += flow
        total += resistances[k] * (flow.real**2 + flow.imag**2)
    return total
