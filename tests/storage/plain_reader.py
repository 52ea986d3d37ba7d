"""A reader that follows docs/store.md with zarr and SciPy, and uses nothing from signcem."""

import hashlib
import itertools
import json

import numpy as np
import zarr

from .. import textbook

PARAMETERS = ("shape", "extent", "neumann", "coarse", "layers", "modes", "tile")
STAGES = {
    "modes": ("eigenvalues", "flags", "modes"),
    "basis": ("columns", "interior_checksums"),
    "coarse": ("shares",),
    "reduce": ("matrix",),
}


def between(low, high):
    """All indices from `low` to `high`, both included."""
    return itertools.product(*map(range, low, np.add(high, 1)))


class PlainReader:
    def __init__(self, path):
        self.group = zarr.open_group(path, mode="r")
        self.arrays = {name: array[...] for name, array in self.group.arrays()}
        self.attrs = attrs = self.group.attrs.asdict()
        self.c, self.cuts, self.l = np.array(attrs["coarse"]), attrs["cuts"], attrs["modes"]
        self.r = np.minimum(attrs["layers"], self.c - 1)
        self.t = np.minimum(attrs["tile"], self.c)
        self.spacing = np.divide(attrs["extent"], attrs["shape"])
        self.elements = list(np.ndindex(*self.c))
        self.tiles = list(np.ndindex(*-(-self.c // self.t)))

    def basis(self):
        """Φ, dense."""
        entries = list(self._entries())
        return np.vstack([self._columns(owner, entries) for owner in self.elements]).T

    def coarse_matrix(self):
        reach = np.minimum(2 * self.attrs["layers"], self.c - 1)
        offsets = list(between(-reach, reach))
        matrix = np.zeros((*self.c, self.l) * 2)
        for element in self.elements:
            for q, offset in enumerate(offsets[len(offsets) // 2 :]):
                if (other := tuple(np.add(element, offset))) in self.elements:
                    matrix[*other, :, *element] = self.arrays["matrix"][*element, q].T
                    matrix[*element, :, *other] = self.arrays["matrix"][*element, q]
        return matrix.reshape(len(self.elements) * self.l, -1)

    def summed_shares(self):
        """What the array `matrix` must hold."""
        total = np.zeros_like(self.arrays["matrix"])
        for tile, place in itertools.product(self.tiles, np.ndindex(*self.t + 2 * self.r)):
            if (element := tuple(tile * self.t - self.r + place)) in self.elements:
                total[element] += self.arrays["shares"][*tile, *place]
        return total

    def tile_digest(self, stage, tile):
        reach = stage * self.attrs["layers"]
        low, high = tile * self.t - reach, (np.add(tile, 1)) * self.t - 1 + reach
        elements = between(np.maximum(low, 0), np.minimum(high, self.c - 1))
        return self.digest(json.dumps([list(STAGES)[stage], *tile]), elements)

    def digest(self, place, elements):
        text = json.dumps({key: self.attrs[key] for key in PARAMETERS}, sort_keys=True) + place
        parts = (self._sigma(element).astype("<f8").tobytes() for element in elements)
        joined = b"".join(hashlib.sha256(part).digest()[:16] for part in parts)
        return hashlib.sha256(text.encode() + joined).digest()[:16]

    def _entries(self):
        """Each entry's offset and slot. A slot is a node p, or the number of a moment."""
        widest = [np.diff(row).max() for row in self.cuts]
        slots = [p for p in np.ndindex(*widest) if 0 in p] + list(range(self.l))
        names, neumann = "zyx"[-len(self.c) :], self.attrs["neumann"]
        for offset, slot in itertools.product(between(-self.r, self.r + 1), slots):
            position = np.add(offset, 0.5 if isinstance(slot, int) else 0.5 * np.sign(slot))
            if all(
                -r < at < r + 1
                or (at == -r and f"{name}0" in neumann)
                or (at == r + 1 and f"{name}1" in neumann)
                for at, r, name in zip(position, self.r, names, strict=True)
            ):
                yield offset, slot

    def _columns(self, owner, entries):
        u = np.zeros((self.l, *np.add(self.attrs["shape"], 1)))
        moments = np.zeros((*self.c, self.l, self.l))
        for (offset, slot), values in zip(entries, self.arrays["columns"][owner].T, strict=True):
            element = tuple(np.add(owner, offset))
            if isinstance(slot, int) and element in self.elements:
                moments[*element, slot] = values
            elif not isinstance(slot, int) and (node := self._node(element, slot)):
                u[:, *node] = values
            else:
                assert not values.any()
        for element in between(owner - self.r, owner + self.r):
            if element in self.elements:
                self._fill_interior(u, owner, element, moments[element])
        return u.reshape(self.l, -1)

    def _node(self, element, p):
        axes = list(zip(self.cuts, element, p, strict=True))
        if all(0 <= k < len(row) and i < [*np.diff(row), 1][k] for row, k, i in axes):
            return [row[k] + i for row, k, i in axes]
        return None

    def _fill_interior(self, u, owner, element, moments):
        sigma = self._sigma(element)
        own = u[:, *(slice(cells.start, cells.stop + 1) for cells in self._cells(element))]
        inside = (slice(1, -1),) * sigma.ndim
        if self.arrays["flags"][*element, 1]:
            stored = self.arrays["interiors"][*owner, *np.subtract(element, owner) + self.r]
            own[:, *inside] = stored[:, *(slice(n - 1) for n in sigma.shape)]
            return
        modes = self.arrays["modes"][*element, :, *(slice(n + 1) for n in sigma.shape)]
        loads = textbook.element_mass(abs(sigma), self.spacing) @ modes.reshape(self.l, -1).T
        a = textbook.stiffness(sigma, self.spacing).toarray()
        inner = textbook.node_numbers(sigma.shape)[inside].ravel()
        right = loads @ moments - a @ own.reshape(self.l, -1).T
        solved = np.linalg.solve(a[np.ix_(inner, inner)], right[inner])
        own[:, *inside] = solved.T.reshape(own[:, *inside].shape)

    def _cells(self, element):
        return [slice(row[k], row[k + 1]) for row, k in zip(self.cuts, element, strict=True)]

    def _sigma(self, element):
        return self.arrays["sigma"][*self._cells(element)]
