"""Write a spectrum in the format that the extension names."""

from os import PathLike
from typing import BinaryIO

import numpy as np

from ...numerics.arrays import Floats, Values
from ...numerics.grids.grid import AXIS_NAMES
from .output import check_output, replacing
from .writing import write_named

SPECTRUM_FORMATS = (".csv", ".npz", ".mat")


def entries(values: Values) -> dict[str, Values]:
    """Symmetric tensors' entries "xx", "yy", "xy" and so on, each (n,). Numbers have one, ""."""
    if values.ndim == 1:
        return {"": values}
    places = sorted(zip(*np.triu_indices(values.shape[1]), strict=True), key=lambda p: p[0] != p[1])
    return {AXIS_NAMES[i] + AXIS_NAMES[j]: values[:, i, j] for i, j in places}


def write_spectrum(
    path: str | PathLike[str],
    wavelengths: Floats,
    values: Values,
    error: Floats,
    by_volumes: Values | None,
) -> None:
    target = check_output(path, SPECTRUM_FORMATS)
    extension = target.suffix.lower()
    arrays = {"wavelengths": wavelengths, "values": values, "error": error}
    columns = {"wavelength_nm": wavelengths, **_parts("", values), "error": error}
    if by_volumes is not None:
        arrays["by_volumes"] = by_volumes
        columns |= _parts("volumes_", by_volumes)
    with replacing(target) as partial, partial.open("wb") as file:
        if extension == ".csv":
            _write_table(file, columns)
        else:
            write_named(file, extension, arrays)


def _parts(prefix: str, values: Values) -> dict[str, Floats]:
    return {
        f"{prefix}{part}_{name}".rstrip("_"): numbers
        for name, entry in entries(values).items()
        for part, numbers in (("re", entry.real), ("im", entry.imag))
    }


def _write_table(file: BinaryIO, columns: dict[str, Floats]) -> None:
    rows = np.column_stack(list(columns.values())).tolist()
    file.writelines((",".join(map(str, row)) + "\n").encode() for row in [list(columns), *rows])
