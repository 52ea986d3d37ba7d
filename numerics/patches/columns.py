"""Step 2 of the method: the basis functions B Φ_K = U_K of a box of elements."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Index, Values, single
from ..box import Box
from ..elements.condensation import Element, condensed_elements
from ..elements.region import Region
from ..elements.skeleton import Frame, skeleton_of
from .bordered import BorderedSystem
from .condensed import solve_patches
from .multifrontal import closed_sides

_FAST_RESIDUAL = 1e-10  # above this, the general path solves the patch again
_DRAFT_RESIDUAL = 1e-3


@dataclass(frozen=True)
class Columns:
    """The basis functions of a box of elements.

    `interiors` holds what the entries cannot give: an owner's values inside the singular
    elements of its patch, (*window, l, *interior nodes of the widest element).
    """

    entries: Values  # (*box.shape, l, entries), in the order of `Skeleton.entries`
    interiors: dict[Index, Values]


def basis_columns(region: Region, box: Box) -> Columns:
    """The columns of the elements in `box`. `region` must hold their patches.

    A draft tries single precision first. The coarse matrix is that of the columns as they are,
    so their error costs an iterative solve nothing but, at worst, a step.
    """
    scheme = region.scheme
    elements = condensed_elements(region)
    kinds = np.reshape([id(elements[index]) for index in region.box.indices()], region.box.shape)

    twins: dict[tuple[object, ...], list[Index]] = {}
    for owner in box.indices():
        patch = scheme.patch(owner)
        # A patch that just reaches a face of the domain differs from one that nearly does.
        clipping = patch.seen_from(owner), closed_sides(scheme, patch)
        held = kinds[patch.within(region.box)]
        twins.setdefault((clipping, held.shape, held.tobytes()), []).append(owner)
    copies = {owners[0]: owners for owners in twins.values()}

    entries = np.empty((*box.shape, scheme.modes, scheme.entries), region.problem.dtype)
    interiors = {}
    attempts = [(elements, _FAST_RESIDUAL)]
    if region.draft:
        attempts.insert(0, (_rounded(elements), _DRAFT_RESIDUAL))
    for pieces, allowed in attempts:
        regular = [
            k for k in copies if not region.singular[scheme.patch(k).within(region.box)].any()
        ]
        for owner, values, residual in solve_patches(region, pieces, regular):
            if residual <= allowed:
                for twin in copies.pop(owner):
                    entries[box.local(twin)] = values
    for owner, owners in copies.items():
        values, inside = general_columns(region.part(scheme.patch(owner)), owner)
        for twin in owners:
            entries[box.local(twin)] = values
            if inside is not None:
                interiors[twin] = inside
    return Columns(entries, interiors)


def _rounded(elements: dict[Index, Element]) -> dict[Index, Element]:
    kinds = {id(each): each for each in elements.values()}
    rounded = {
        key: Element(each.mesh, *map(single, (each.response, each.load, each.feedback)))
        for key, each in kinds.items()
    }
    return {index: rounded[id(each)] for index, each in elements.items()}


def general_columns(patch: Region, owner: Index) -> tuple[Values, Values | None]:
    """One element's entries and interiors, as in `Columns`, by the general path."""
    scheme, skeleton = patch.scheme, skeleton_of(patch.scheme)
    singular = (
        f"The problem on the patch of element {owner} is singular. That happens where σ is equal "
        "and opposite across an interface, and then the whole problem is ill-posed: move the "
        "negative values a little. Otherwise choose another coarse grid or number of layers."
    )
    values, moments = BorderedSystem(patch, singular).columns(owner)

    frame = Frame(skeleton, Box.at(owner).grown(scheme.reach).corners)
    slots = np.zeros((*frame.shape, scheme.modes), values.dtype)
    slots[*patch.box.within(frame.box), -scheme.modes :] = moments
    slots = slots.reshape(-1, scheme.modes)
    addresses = frame.nodes(patch.box)
    slots[addresses[addresses >= 0]] = values[addresses >= 0]
    entries = slots[skeleton.entries].T
    if not patch.singular.any():
        return entries, None

    interiors = np.zeros(
        (*scheme.window.shape, scheme.modes, *scheme.widest_interior), values.dtype
    )
    for element in map(tuple, (np.argwhere(patch.singular) + patch.box.lo).tolist()):
        nodes = scheme.interior_nodes(element)
        inside = np.moveaxis(values[nodes.within(patch.cells)], -1, 0)
        interiors[frame.box.local(element)][Box.whole(nodes.shape).last_axes] = inside
    return entries, interiors
