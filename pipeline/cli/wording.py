"""Results in words. A bound is rounded outwards, so that it still holds as printed."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from ...numerics.arrays import Values
from ...numerics.grids.grid import AXIS_NAMES
from ..effective.check import ByVolumes
from ..solve.solution import Solution


def error_text(solution: Solution, error: float) -> str:
    size = f"{error:.1e} (estimated)"
    if solution.guaranteed:
        size = f"{bound_text(error)} (proven bound)"
    if solution.method == "direct":
        return f"Error: {size}, from rounding in the direct solve"
    text = f"Error: {size} after {solution.iterations} iterations"
    if solution.method == "fourier":
        return f"{text} of the Fourier method"
    return f"{text}, from a multiscale error of {solution.multiscale_error:.3e}"


def bound_text(bound: float) -> str:
    return f"{_rounded(bound, 2, ROUND_CEILING):.1e}"


def coefficient_text(axis: str, value: complex, check: ByVolumes | None) -> str:
    text = f"Effective coefficient along {axis}: {value:.9g}"
    if check is None:
        return text
    if not check.is_bound:
        return f"{text} ({check.value:.4g} by finite volumes; no proven bounds)"
    low, high = sorted([check.value.real, value.real])
    low, high = _rounded(low, 4, ROUND_FLOOR), _rounded(high, 4, ROUND_CEILING)
    return f"{text} (proven bounds, with finite volumes: {low:.4g} to {high:.4g})"


def tensor_text(tensor: Values) -> str:
    entries = [[f"{entry:.9g}" for entry in row] for row in tensor.tolist()]
    width = max(len(entry) for row in entries for entry in row) + 2
    rows = ("".join(entry.rjust(width) for entry in row) for row in entries)
    return "\n".join([f"Effective tensor ({', '.join(AXIS_NAMES[: len(tensor)])}):", *rows])


def _rounded(number: float, digits: int, direction: str) -> float:
    """The last digits are only noise, and must not turn 1 into 0.9999."""
    return float(Context(digits, direction).create_decimal(f"{number:.11e}"))
