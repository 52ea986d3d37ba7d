"""The `info` command. It reads two small files unless asked to verify."""

import json
import re
from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Sequence

from ...machine import size_text
from ...numerics.errors import StoreError, warn
from ...numerics.grids.grid import Grid
from ...numerics.tensors import MEAN
from ...storage.archive import Inventory, inventory
from ...storage.store import Store, faults
from ..build.diagnosis import Diagnosis

_FAULTS_SHOWN = 10


def info(options: Namespace) -> None:
    if archive := inventory(options.store):
        _describe_archive(archive, options)
        return
    store = Store.open(options.store)
    if options.verify:
        _verify(store)
    layout, state = store.layout, store.state()
    values = {"format_version": layout.version, **layout.parameters(), "complete": state.complete}
    lines = _parameter_lines(store)
    lines += ["Draft: its basis is rough, and is meant for solves with a tolerance"] * state.draft
    if state.diagnosis is None:
        lines.append("State: incomplete. Its build is running or was broken off; run build again.")
    else:
        diagnosis = Diagnosis.from_dict(state.diagnosis)
        lines.append("State: complete" + (", and every chunk is sound" if options.verify else ""))
        lines += [f"Medium: {line}" for line in diagnosis.survey.lines()]
        lines += [f"Basis: {line}" for line in diagnosis.basis_lines()]
        values["diagnosis"] = state.diagnosis
        warn(diagnosis.survey.warnings() + diagnosis.basis_warnings())
    print(json.dumps(values) if options.json else "\n".join(lines))


def _describe_archive(archive: Inventory, options: Namespace) -> None:
    if options.verify and (damaged := archive.damaged()):
        raise StoreError(
            f"The store {archive.root} has damaged files, {len(damaged):,} in all, such as "
            f"{damaged[0].relative_to(archive.root)}. They are computed again when needed."
        )
    media: dict[str, Counter[str]] = defaultdict(Counter)
    for file in archive.files:
        media[file.parent.name][re.sub(r"-[0-9a-f]{16}$", "", file.stem)] += 1
    size = size_text(archive.nbytes)
    lines = [
        f"Store: {archive.root}, of a {archive.kind}, format version {archive.version}, {size}"
    ]
    for medium, counts in media.items():
        names = (name + f" ({count:,} files)" * (count > 1) for name, count in counts.items())
        lines.append(f"Medium {medium}: {', '.join(names)}")
    sound = ", and every file is sound" * options.verify
    lines.append(f"State: the {archive.kind} goes on from what is here{sound}")
    values = {"kind": archive.kind, "format_version": archive.version, "media": media}
    print(json.dumps(values) if options.json else "\n".join(lines))


def _verify(store: Store) -> None:
    if found := list(faults(store)):
        more = [f"and {len(found) - _FAULTS_SHOWN:,} more"] if len(found) > _FAULTS_SHOWN else []
        listed = "\n  ".join(found[:_FAULTS_SHOWN] + more)
        raise StoreError(
            f"The store {store.path} is incomplete or damaged:\n  {listed}\n"
            "Run build again to repair it."
        )


def _faces_text(grid: Grid) -> str:
    kinds = {
        "Dirichlet": list(grid.dirichlet),
        "Neumann": sorted(grid.neumann),
        "Robin": [f"{face} (a = {a:.10g})" for face, a in grid.robin],
        "periodic along": sorted(grid.periodic),
    }
    return "; ".join(f"{kind} {', '.join(names)}" for kind, names in kinds.items() if names)


def _tensor_facts(entries: Sequence[str]) -> list[str]:
    if MEAN in entries:
        return ["cut cells"]
    return [f"a tensor σ ({', '.join(entries)})"] if entries else []


def _parameter_lines(store: Store) -> list[str]:
    layout, scheme, grid = store.layout, store.layout.scheme, store.layout.scheme.grid

    def by(values: tuple[float, ...]) -> str:
        return " × ".join(f"{value:.10g}" for value in values)

    facts = ["complex" if layout.dtype == "complex128" else "real"]
    facts += _tensor_facts(layout.entries)
    facts += ["a reaction term"] if layout.has_reaction else []
    return [
        f"Store: {store.path}, format version {layout.version}, {size_text(layout.nbytes)}",
        f"Grid: {by(grid.shape)} cells, extent {by(grid.extent)}",
        f"Faces: {_faces_text(grid)}",
        *([f"Equation: {', with '.join(facts)}"] if facts != ["real"] else []),
        f"Method: coarse {by(scheme.coarse)}, layers {scheme.layers}, modes {scheme.modes}, "
        f"{scheme.columns:,} columns",
        f"Tiles: {by(layout.tiles.shape)}, of {by(layout.tile_shape)} elements",
    ]
