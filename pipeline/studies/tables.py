"""Rows as records, and records as CSV, Markdown and plain text."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any, TypeAlias

from .measurement import Row

Record: TypeAlias = dict[str, Any]
Cells: TypeAlias = Sequence[Sequence[str]]  # by rows, the header first

_COSTS = (
    "build_seconds",
    "solve_seconds",
    "iterations",
    "refine_seconds",
    "workers",
    "store_bytes",
    "tied",
    "note",
)


def error_record(row: Row) -> Record:
    """The columns of the paper's results. Layers 0 is the baseline, which has no modes."""
    configuration, outcome = row.configuration, row.outcome
    return asdict(row.case.label) | {
        "coarse": configuration.coarse,
        "layers": configuration.layers,
        "modes": configuration.modes,
        "energy_error": outcome.energy_error,
        "l2_error": outcome.l2_error,
    }


def cost_record(row: Row) -> Record:
    return error_record(row) | {name: getattr(row.outcome, name) for name in _COSTS}


def eigenvalue_records(rows: Iterable[Row]) -> list[Record]:
    """For each case and coarse grid, the ranges of λ₂ to λ₄ over the elements.

    They depend on neither layers nor modes, so the row with the most modes gives them all.
    """
    records: dict[object, Record] = {}
    for row in rows:
        blank = {f"lambda{k}_{end}": None for k in (2, 3, 4) for end in ("min", "max")}
        keys = {"negative": row.case.label.negative, "coarse": row.configuration.coarse}
        record = records.setdefault((row.case, row.configuration.coarse), keys | blank)
        for k, (least, most) in enumerate(row.outcome.ranges[1:4], 2):
            record |= {f"lambda{k}_min": least, f"lambda{k}_max": most}
    return list(records.values())


def cell(column: str, value: object) -> str:
    """A value as all tables show it.

    >>> cell("negative", -1000.0), cell("l2_error", 0.05), cell("coarse", (22, 6))
    ('-1000', '5.000e-02', '22x6')
    """
    if isinstance(value, tuple):
        return "x".join(map(str, value))
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if column in ("positive", "negative", "gamma"):
        return f"{value:.12g}"
    return f"{value:.3f}" if column.endswith("_seconds") else f"{value:.3e}"


def cells_of(records: Sequence[Record]) -> Cells:
    return [list(records[0]), *([cell(*item) for item in record.items()] for record in records)]


def csv_text(records: Sequence[Record]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(cells_of(records))
    return text.getvalue()


def markdown(cells: Cells) -> str:
    """A table that also lines up as plain text.

    >>> print(markdown([["m", "error"], ["10", "0.5"]]))
    |   m | error |
    | --: | ----: |
    |  10 |   0.5 |
    """
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    rule = ["-" * (width - 1) + ":" for width in widths]
    lines = (map(str.rjust, row, widths) for row in (cells[0], rule, *cells[1:]))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
