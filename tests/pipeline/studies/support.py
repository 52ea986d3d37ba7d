"""Reading what a study wrote."""

import csv
import re

PUBLISHED_COLUMNS = [
    *("model", "periods", "positive", "negative", "gamma", "coarse", "layers", "modes"),
    *("energy_error", "l2_error"),
]


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def linked(report):
    """The files that a report shows or links to."""
    text = report.read_text(encoding="utf-8")
    return {report.parent / name for name in re.findall(r"\]\(([^)]+)\)", text)}


def parameters(rows):
    return [(row["coarse"], row["layers"], row["modes"]) for row in rows]
