"""Signs that raw binary was given the wrong byte order, or its shape in reverse."""

import re

import numpy as np

from ....numerics.arrays import Floats, Index
from .stored import Values

_SAMPLE = 1 << 20
_FEW = 16  # distinct values, as in a medium of phases
_ABSURD = 25  # powers of ten from 1


def raw_doubts(array: Values, name: str) -> list[str]:
    """Doubts about the mapped file `name`, from a run of values in its middle."""
    start = max(0, (array.size - _SAMPLE) // 2)
    sample = np.array(array.reshape(-1)[start : start + _SAMPLE])
    if sample.dtype.kind not in "biuf" or sample.size < 4:
        return []
    doubts = []
    with np.errstate(all="ignore"):
        other = sample.view(sample.dtype.newbyteorder())
        if sample.itemsize > 1 and _is_far_likelier(other, sample):
            sample = other
            doubts.append(
                f"The values of {name} are far more plausible in the other byte order. If that "
                f"is the file's, give --dtype '{other.dtype.str}' (in Python, dtype=)."
            )
        if reason := _why_reversed(np.nan_to_num(sample.astype(float)), array.shape, name):
            doubts.append(
                f"The shape of {name} may be reversed: {reason}, and x comes last here. If so, "
                f"give --shape {','.join(map(str, array.shape[::-1]))} (in Python, shape=)."
            )
    return doubts


def _is_far_likelier(other: Values, given: Values) -> bool:
    """Swapped bytes make whole numbers jump, and floats absurd or no longer round."""
    if given.dtype.kind != "f":
        return _roughness(given.astype(float), 1) > 8 * _roughness(other.astype(float), 1)
    if _are_round(given):
        return False
    return _are_round(other) or _absurd_share(given) > 0.01 + 10 * _absurd_share(other)


def _absurd_share(values: Values) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)].astype(float))
    return float(np.mean(np.abs(np.log10(sizes)) > _ABSURD)) if sizes.size else 0.0


def _are_round(values: Values) -> bool:
    """Whether there are few values, each of at most four digits, as people type them."""
    distinct = np.unique(values[np.isfinite(values) & (values != 0)])
    if not 0 < len(distinct) <= _FEW or np.abs(distinct).min() < np.finfo(values.dtype).tiny:
        return False
    return all(values.dtype.type(f"{value:.3e}") == value for value in distinct)


def _why_reversed(values: Floats, shape: Index, name: str) -> str | None:
    """Rows resemble their neighbours, so values differ least at a lag of the true row length."""
    lengths = [length for length in shape if length > 1]
    if len(lengths) < 2 or lengths == lengths[::-1] or 2 * max(lengths) > values.size:
        return None
    given, other = lengths[-1], lengths[0]
    rough, other_rough = _roughness(values, given), _roughness(values, other)
    if other_rough < 0.7 * rough and _dips(values, other) and not _dips(values, given):
        return f"its rows match far better at a length of {other} than of {given}"
    in_name = re.search(rf"(?<!\d){'[x×_]'.join(map(str, shape))}(?!\d)", name, re.IGNORECASE)
    if in_name and rough > 0.8 * other_rough:
        return "it is the size in the file's name, which usually has x first"
    return None


def _dips(values: Floats, lag: int) -> bool:
    step = max(1, lag // 4)
    around = min(_roughness(values, lag - step), _roughness(values, lag + step))
    return _roughness(values, lag) < 0.8 * around


def _roughness(values: Floats, lag: int) -> float:
    return float(np.abs(values[lag:] - values[:-lag]).mean())
