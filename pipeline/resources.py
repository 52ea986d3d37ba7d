KEPT_BYTES = 2**30


def check_refinement_fits(layout, client): ...
def fits_on_a_worker(scheme, client):
    return True


def check_build_fits(layout, root, venue): ...
def is_small(layout, tiles):
    return layout.scheme.grid.cells.size * tiles / layout.tiles.size < 200_000 / (
        1 if layout.scheme.grid.dim == 2 else 8
    )
