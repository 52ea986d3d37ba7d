"""The parts of a Markdown report on errors."""

from collections.abc import Iterable, Sequence

from ...machine import size_text
from .cases import Case
from .measurement import Row
from .tables import cell, markdown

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


def document(title: str, *blocks: str) -> str:
    return "\n\n".join([f"# {title}", *filter(None, blocks)]) + "\n"


def image(caption: str, name: str) -> str:
    return f"![{caption}]({name})"


def error_tables(rows: Sequence[Row]) -> str:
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


def cost_table(rows: Sequence[Row]) -> str:
    """A sweep's rows. A star marks those of `best_for_their_time`."""
    best = best_for_their_time(rows)
    lines = [
        {
            "": "*" if row in best else "",
            "coarse": row.configuration.coarse_text,
            "layers": "Q1" if row.configuration.is_baseline else str(row.configuration.layers),
            "modes": cell("modes", row.configuration.modes),
            "energy error": _error(row, "energy_error"),
            "L² error": _error(row, "l2_error"),
            "build, s": _seconds(row.outcome.build_seconds),
            "solve, s": _seconds(row.outcome.solve_seconds),
            "iterations": cell("iterations", row.outcome.iterations),
            "refine, s": _seconds(row.outcome.refine_seconds),
            "store": size_text(row.outcome.store_bytes) if row.outcome.store_bytes else "",
        }
        for row in rows
    ]
    filled = [name for name in lines[0] if any(line[name] for line in lines)]
    return markdown([filled, *([line[name] for name in filled] for line in lines)])


def best_for_their_time(rows: Iterable[Row]) -> list[Row]:
    """The rows with a smaller energy error than any that builds faster, the fastest first."""
    best: list[Row] = []
    built = (row for row in rows if row.outcome.build_seconds is not None)
    for row in sorted(built, key=lambda row: row.outcome.build_seconds or 0.0):
        if not best or row.outcome.energy_error < best[-1].outcome.energy_error:
            best.append(row)
    return best


def remarks(case: Case, rows: Sequence[Row]) -> str:
    """What a reader must know to trust one case's table."""
    lines = [f"- {row.configuration}: {row.outcome.note}" for row in rows if row.outcome.note]
    lines += [f"- {doubt}" for doubt in case.doubts]
    ties = _TIES if any(row.outcome.tied for row in rows) else ""
    return "\n\n".join(filter(None, [ties, "\n".join(lines)]))


def _error(row: Row, norm: str) -> str:
    if row.outcome.failed:
        return "singular"
    return (f"{_TIED} " if row.outcome.tied else "") + cell(norm, getattr(row.outcome, norm))


def _seconds(seconds: float | None) -> str:
    return "" if seconds is None else f"{seconds:.2f}"
