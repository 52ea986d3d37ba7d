"""A study's rows as records, as CSV, and as the tables and remarks of a Markdown report."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any, TypeAlias

from ...machine import size_text
from .cases import Case
from .runner import StudyRow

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

KEY = (
    "Errors are relative, in the energy norm of |σ| and in L², and belong to the plain multiscale "
    "solution with m layers and l modes. The baseline is the Galerkin solution in the Q1 "
    "functions of the coarse grid."
)
_TIED = "†"
_TIES = (
    f"{_TIED} On some elements the last kept eigenvalue equals the next, and a fixed rule chose "
    "between equal modes. Another choice gives another error."
)


def error_record(row: StudyRow) -> Record:
    """The columns of the paper's results. Layers 0 is the baseline, which has no modes."""
    configuration, measurement = row.configuration, row.measurement
    return asdict(row.case.label) | {
        "coarse": configuration.coarse,
        "layers": configuration.layers,
        "modes": configuration.modes,
        "energy_error": measurement.energy_error,
        "l2_error": measurement.l2_error,
    }


def cost_record(row: StudyRow) -> Record:
    return error_record(row) | {name: getattr(row.measurement, name) for name in _COSTS}


def eigenvalue_records(rows: Iterable[StudyRow]) -> list[Record]:
    """For each case and coarse grid, the ranges of λ₂ to λ₄ over the elements.

    They depend on neither layers nor modes, so the row with the most modes gives them all.
    """
    records: dict[object, Record] = {}
    for row in rows:
        blank = {f"lambda{k}_{end}": None for k in (2, 3, 4) for end in ("min", "max")}
        keys = {"negative": row.case.label.negative, "coarse": row.configuration.coarse}
        record = records.setdefault((row.case, row.configuration.coarse), keys | blank)
        for k, (least, most) in enumerate(row.measurement.ranges[1:4], 2):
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


def document(title: str, *blocks: str) -> str:
    return "\n\n".join([f"# {title}", *filter(None, blocks)]) + "\n"


def image(caption: str, name: str) -> str:
    return f"![{caption}]({name})"


def error_tables(rows: Sequence[StudyRow]) -> str:
    """One case's errors in both norms, with coarse grids down and methods across."""
    methods = list(dict.fromkeys(row.configuration.method_text for row in rows))
    blocks = []
    for norm, heading in (("energy_error", "Energy error"), ("l2_error", "L² error")):
        lines: dict[str, list[str]] = {}
        for row in rows:
            coarse = row.configuration.coarse_text
            lines.setdefault(coarse, [coarse]).append(_error(row, norm))
        blocks += [f"{heading}:", markdown([["coarse", *methods], *lines.values()])]
    return "\n\n".join(blocks)


def cost_table(rows: Sequence[StudyRow]) -> str:
    """The table of a sweep's rows, with a star on each of `best_for_their_time`."""
    best = best_for_their_time(rows)
    lines = [
        {
            "": "*" if row in best else "",
            "coarse": row.configuration.coarse_text,
            "layers": "Q1" if row.configuration.is_baseline else str(row.configuration.layers),
            "modes": cell("modes", row.configuration.modes),
            "energy error": _error(row, "energy_error"),
            "L² error": _error(row, "l2_error"),
            "build, s": _seconds(row.measurement.build_seconds),
            "solve, s": _seconds(row.measurement.solve_seconds),
            "iterations": cell("iterations", row.measurement.iterations),
            "refine, s": _seconds(row.measurement.refine_seconds),
            "store": size_text(row.measurement.store_bytes) if row.measurement.store_bytes else "",
        }
        for row in rows
    ]
    filled = [name for name in lines[0] if any(line[name] for line in lines)]
    return markdown([filled, *([line[name] for name in filled] for line in lines)])


def best_for_their_time(rows: Iterable[StudyRow]) -> list[StudyRow]:
    """The rows with a smaller energy error than any that builds faster, the fastest first."""
    best: list[StudyRow] = []
    built = (row for row in rows if row.measurement.build_seconds is not None)
    for row in sorted(built, key=lambda row: row.measurement.build_seconds or 0.0):
        if not best or row.measurement.energy_error < best[-1].measurement.energy_error:
            best.append(row)
    return best


def remarks(case: Case, rows: Sequence[StudyRow]) -> str:
    """The notes, warnings and ties that a reader must know to trust one case's table."""
    lines = [
        f"- {row.configuration}: {row.measurement.note}" for row in rows if row.measurement.note
    ]
    lines += [f"- {warning}" for warning in case.warnings]
    ties = _TIES if any(row.measurement.tied for row in rows) else ""
    return "\n\n".join(filter(None, [ties, "\n".join(lines)]))


def _error(row: StudyRow, norm: str) -> str:
    if row.measurement.failed:
        return "singular"
    text = cell(norm, getattr(row.measurement, norm))
    return f"{_TIED} {text}" if row.measurement.tied else text


def _seconds(seconds: float | None) -> str:
    return "" if seconds is None else f"{seconds:.2f}"
