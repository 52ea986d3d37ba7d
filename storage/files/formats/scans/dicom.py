"""DICOM images, through pydicom: one file, or a series whose slices are ordered by position."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .....numerics.arrays import Floats, Index, Slices
from .....numerics.errors import InputError
from ..lengths import measured
from ..limits import check_size
from ..png import from_channels
from ..stacking import stacked
from ..stored import Calibration, Hints, Loaded, Stored, choose
from ..volumes.header import name_axes
from . import library

DICOM_EXTENSIONS = (".dcm", ".dicom", ".ima")
_PREAMBLE_BYTES = 128
_UNEVEN = 0.2  # a gap between slices that differs from the median by this share is refused
_ROUNDED = 0.01  # and up to this share it is taken as rounding
_NOT_APPLIED = ("ModalityLUTSequence", "RealWorldValueMappingSequence", "PixelPaddingRangeLimit")
_GROUPS = {  # where a file of several frames keeps each attribute
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "SpacingBetweenSlices": "PixelMeasuresSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
}


@dataclass(frozen=True)
class _Frame:
    """One image of a file."""

    path: Path
    header: Any
    index: int

    def get(self, *names: str) -> Any:
        """The first of these attributes that is given: for this frame, for all, or in the file."""
        own = self.header.get("PerFrameFunctionalGroupsSequence", [])[self.index : self.index + 1]
        groups = [*own, *self.header.get("SharedFunctionalGroupsSequence", [])]
        for name in names:
            inner = [item for g in groups if name in _GROUPS for item in g.get(_GROUPS[name], [])]
            for place in (*inner, self.header):
                if (value := place.get(name)) not in (None, ""):
                    return value
        return None

    @property
    def plane(self) -> tuple[float, ...]:
        """The directions of a row and of a column."""
        return tuple(map(float, self.get("ImageOrientationPatient") or (1, 0, 0, 0, 1, 0)))

    @property
    def pixel(self) -> tuple[float | None, ...]:
        """The distances between rows and between columns, in mm."""
        sizes = self.get("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
        return tuple(map(float, sizes)) if sizes else (None, None)

    def load(self, window: Slices) -> Loaded:
        pixels = library("pydicom.pixels", "DICOM")
        with _naming(self.path):
            syntax = self.header.file_meta.TransferSyntaxUID
            if not pixels.get_decoder(syntax).is_available:
                raise InputError(f"{syntax.name} needs a decoder: pip install python-gdcm")
            several = int(self.get("NumberOfFrames") or 1) > 1
            source = self.path if several else library("pydicom", "DICOM").dcmread(self.path)
            values = pixels.pixel_array(source, index=self.index if several else None)
        image = from_channels(values) if values.ndim > 2 else Loaded(values, "grey")
        padding = self.get("PixelPaddingValue")
        calibration = Calibration(
            float(self.get("RescaleSlope", "DoseGridScaling") or 1),
            float(self.get("RescaleIntercept") or 0),
            () if padding is None else (padding,),
            stored_first=False,
        )
        return calibration.apply(image.changed(lambda whole: whole[window].copy()))


def is_dicom(path: Path) -> bool:
    """Whether a file is DICOM, by its extension or its mark. Scanners often give no extension."""
    if path.suffix.lower() in DICOM_EXTENSIONS:
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(_PREAMBLE_BYTES + 4)[_PREAMBLE_BYTES:] == b"DICM"


@contextmanager
def open_dicom(path: Path, hints: Hints) -> Iterator[Stored]:
    yield dicom_series([path], hints.key)


def dicom_series(files: Sequence[Path], key: str | None) -> Stored:
    """The volume of these files, or of the series among them whose number is `key`."""
    frames, step, notes = _in_order(_choose_series([f for p in files for f in _frames(p)], key))
    first = frames[0]
    for frame in frames:
        if (frame.pixel, _shape([frame])) != (first.pixel, _shape([first])):
            raise InputError(
                f"slices {first.path.name} and {frame.path.name} differ in size. Move one away."
            )
    directions = np.reshape(first.plane, (2, 3))
    if step is None:
        axes = "tyx" if first.get("FrameTime", "FrameTimeVector") else "zyx"
        thickness = first.get("SpacingBetweenSlices", "SliceThickness")
    else:
        axes = name_axes(np.vstack([directions, step]))[::-1]
        thickness = step @ np.cross(*directions)
    geometry = measured(axes, [thickness, *first.pixel], ["mm"] * 3)
    if not any(first.pixel) and (aspect := first.get("PixelAspectRatio")):
        geometry = measured(axes, [None, *aspect], [None] * 3)
    notes += [f"has a {name}, which is not applied." for name in _NOT_APPLIED if first.get(name)]
    shape = _shape(frames)

    def load(window: Slices) -> Loaded:
        check_size(shape[1:], sliceable=False)
        chosen = frames[window[0]]
        return stacked([f.path for f in chosen], [frame.load(window[1:]) for frame in chosen])

    return Stored(shape, load, True, geometry, notes=tuple(notes))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # pydicom has many exceptions for a damaged file
        raise InputError(
            f"{path.name} is damaged, cut short or not DICOM ({error}). Copy or save it again."
        ) from error


def _frames(path: Path) -> list[_Frame]:
    """A file's images. An index or a report has none."""
    pydicom = library("pydicom", "DICOM")
    with _naming(path), path.open("rb") as file:
        header = pydicom.dcmread(file, stop_before_pixels=True)
        if not (header.get("Rows") and header.get("Columns")):
            kind = header.file_meta.MediaStorageSOPClassUID
            if not len(header) or "Image" in kind.name:
                raise EOFError("it ends before its image")
            return []
        if not (file.read(1) or header.file_meta.TransferSyntaxUID.is_deflated):
            raise EOFError("it ends before its pixels")
        return [_Frame(path, header, k) for k in range(int(header.get("NumberOfFrames") or 1))]


def _shape(frames: list[_Frame]) -> Index:
    return len(frames), int(frames[0].header.Rows), int(frames[0].header.Columns)


def _choose_series(frames: list[_Frame], key: str | None) -> list[_Frame]:
    """The frames of one series and plane. The longest is offered first."""
    groups = defaultdict(list)
    planes: list[tuple[float, ...]] = []
    for frame in frames:
        plane = next((p for p in planes if np.allclose(p, frame.plane, atol=1e-3)), None)
        if plane is None:
            planes.append(plane := frame.plane)
        groups[frame.get("SeriesInstanceUID"), plane].append(frame)
    found = sorted(groups.values(), key=len, reverse=True)
    names = [str(series[0].get("SeriesNumber")) for series in found]
    if "None" in names or len(set(names)) < len(names):
        names = [str(number) for number in range(len(found))]
    named = dict(zip(names, found, strict=True))
    return named[choose({name: _shape(series) for name, series in named.items()}, key)]


def _in_order(frames: list[_Frame]) -> tuple[list[_Frame], Floats | None, list[str]]:
    """The frames in order, the step in space from each to the next, and notes on those."""
    if len(frames) == 1:
        return frames, None, []
    positions = [frame.get("ImagePositionPatient") for frame in frames]
    is_one_file = len({frame.path for frame in frames}) == 1
    if is_one_file and "PerFrameFunctionalGroupsSequence" not in frames[0].header:
        offsets = frames[0].get("GridFrameOffsetVector")
        if offsets is None:
            return frames, None, []
        positions = list(np.outer(offsets, np.cross(*np.reshape(frames[0].plane, (2, 3)))))
    if any(position is None for position in positions):
        numbers = [frame.index if is_one_file else frame.get("InstanceNumber") for frame in frames]
        if None in numbers:
            raise InputError("its slices have no positions and no numbers. Save them as one file.")
        order, _ = _evenly(frames, np.array(numbers, float), "in their numbers")
        return [frames[k] for k in order], None, ["records no positions, so its numbers order it."]
    places = np.array(positions, float)
    order, spread = _evenly(frames, places @ np.cross(*np.reshape(frames[0].plane, (2, 3))), "mm")
    step = (places[order[-1]] - places[order[0]]) / (len(frames) - 1)
    note = f"has gaps between its slices that differ by up to {spread:.0%}. Their mean is used."
    return [frames[k] for k in order], step, [note] if spread > _ROUNDED else []


def _evenly(frames: list[_Frame], heights: Floats, unit: str) -> tuple[list[int], float]:
    """The order of rising height, and the most that a gap differs from the median, as a share."""
    order = np.argsort(heights, kind="stable")
    gaps = np.diff(heights[order])
    usual = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    worst = int(gaps.argmin() if gaps.min() == 0 else abs(gaps - usual).argmax())
    pair = " and ".join(frames[k].path.name for k in order[worst : worst + 2])
    if gaps[worst] == 0:
        raise InputError(f"slices {pair} lie at one place. List the files of one time or echo.")
    if (spread := abs(gaps[worst] - usual) / usual) > _UNEVEN:
        raise InputError(
            f"its slices are unevenly spaced: {pair} are {gaps[worst]:.6g} {unit} apart, and "
            f"others {usual:.6g}. Restore any missing slice, or list an evenly spaced part."
        )
    return order.tolist(), float(spread)
