"""Users' files: media and sources in, solutions out."""

from .formats.complex_values import parse_number
from .phases import number_labels, parse_phases
from .reading import read_array, read_field, read_scan
from .writing import (
    SOLUTION_FORMATS,
    check_output,
    check_solution_output,
    replacing,
    write_solution,
)

__all__ = [
    "SOLUTION_FORMATS",
    "check_output",
    "check_solution_output",
    "number_labels",
    "parse_number",
    "parse_phases",
    "read_array",
    "read_field",
    "read_scan",
    "replacing",
    "write_solution",
]
