"""The σ of cut cells: each is a laminate of the phases that it holds.

With the fractions f and the normal n, that is the arithmetic mean m = Σ f·σ across n, and the
harmonic mean along it:

    σ = m·I + (1/Σ(f/σ) − m)·nnᵀ

These are the composite voxels of Kabel, Merkert and Schneider. The entry `JUMP` is
f₂σ₁ + f₁σ₂. Among more phases, it is σ₁σ₂·Σ(f/σ) for the two that fill most of the cell.
"""

from functools import partial

import numpy as np

from ..arrays import Bools, Floats, Values
from ..fields import Array, derived
from ..tensors import JUMP, MEAN, entry_names, packed, places

MOST_CONTRAST = 2.0**27  # of a laminate whose matrix double precision can hold
# Where σ changes sign, each mean cancels at one f. It is kept this fraction of its terms from zero.
_CLEARANCE = 1e-4


def laminated(cuts: Array, values: Values) -> Array:
    """From the fractions and normals of `cut_cells`, and each phase's σ, to each cell's."""
    return derived(partial(_laminates, values), cuts)


def far_apart(values: Values, contrast: float = MOST_CONTRAST) -> Bools:
    """The pairs of phases that exceed a contrast, by default those that make no laminate.

    Hardly any flux crosses the surface of such a pair. A cell that holds both takes the arithmetic
    mean in all directions, since the harmonic one would leave some of its nodes loose.
    """
    sizes = np.abs(values)
    return np.asarray(np.maximum.outer(sizes, sizes) > contrast * np.minimum.outer(sizes, sizes))


def _laminates(values: Values, cuts: Values) -> Values:
    fractions, normals = cuts["fractions"], cuts["normal"][..., ::-1]
    names = (*entry_names(normals.shape[-1], full=True), MEAN, JUMP)
    rows, columns = places(names)
    mean = _clear_of_zero(fractions, values)
    sigma = mean[..., None] * np.append(np.equal(rows, columns), [True, True])

    is_present = fractions > 0
    is_apart = ((is_present @ far_apart(values)) & is_present).any(axis=-1)
    cut = (is_present.sum(axis=-1) > 1) & ~is_apart & (mean != 0)
    inverses = np.divide(1, values, out=np.zeros_like(values), where=values != 0)
    resistance = _clear_of_zero(fractions[cut], inverses)
    excess = 1 / resistance - mean[cut]
    sigma[cut, :-2] += excess[:, None] * normals[cut][:, rows] * normals[cut][:, columns]
    sigma[cut, -1] = resistance * values[np.argsort(fractions[cut])[:, -2:]].prod(axis=1)
    return packed(sigma, names)


def _clear_of_zero(fractions: Floats, values: Values) -> Values:
    """Σ f·value, moved away from zero as a small change of f would move it."""
    total, least = fractions @ values, _CLEARANCE * (fractions @ np.abs(values))
    return np.where(np.abs(total) < least, least * np.sign(np.where(total, total, 1)), total)
