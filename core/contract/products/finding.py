"""Telling from names and headers which files of a delivery make up which scene."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path, PurePosixPath

from ..errors import UserError
from . import providers
from .delivery import CONTAINERS, Delivery, list_delivery
from .kinds import AUXILIARY, COLOURS, UNKNOWN, kinds_named
from .providers import MASKS, NUMBERED, WORDED, CloudMask, Sensor, band_number, token
from .scenes import ProductScene, RasterHeader, ReadHeader, SceneBand

# A file's name says which band it is by a number, by a word, or by both.
_LABELS = tuple(map(token, (NUMBERED, WORDED, rf"{NUMBERED}[\W_]+(?:{WORDED})")))
_RESOLUTION = token(r"\d+m")
_COORDINATES = token(r"lat(itude)?|lon(gitude)?|bnds|bounds")
_OFF_THE_GRID = ("pan", "thermal", AUXILIARY)
_NAMING_FOLDERS = 5
_MSI = providers.SENTINEL_2.bands


@dataclass(frozen=True)
class _Name:
    """A file's folder, and its name before and after the part that says what it is."""

    folder: str
    start: str
    end: str

    @classmethod
    def around(cls, file: str, span: tuple[int, int]) -> _Name:
        folder, stem = file.rpartition("/")[0], PurePosixPath(file).stem
        texts = stem[: span[0]], _RESOLUTION.sub("", stem[span[1] :])
        start, end = (re.sub(r"[\W_]+", "_", text).strip("_") for text in texts)
        return cls(providers.INNER_FOLDERS.sub("", folder, count=1), start, end)

    def is_part_of(self, other: _Name) -> bool:
        starts = not self.start or f"{other.start}_".startswith(f"{self.start}_")
        return starts and self.folder == other.folder


_Mask = tuple[_Name, str, CloudMask]


def find_scenes(path: Path, read_header: ReadHeader) -> tuple[list[ProductScene], list[str]]:
    """The scenes by name, and the rasters that belong to none. No scenes for ordinary images."""
    delivery, read = list_delivery(path), cache(read_header)
    masks = _masks_among(delivery.rasters)
    free = sorted(set(delivery.rasters) - {file for _, file, _ in masks})
    found: list[tuple[_Name, ProductScene]] = []
    for labels in _LABELS:
        taken = {file for _, scene in found for file in scene.files}
        for name, files in _by_scene([file for file in free if file not in taken], labels):
            if scene := _of_band_files(name, files, read, delivery):
                found.append((name, scene))
    spare = [mask for mask in masks if not any(mask[0].is_part_of(name) for name, _ in found)]
    taken = {file for _, scene in found for file in scene.files}
    found += _of_whole_files([file for file in free if file not in taken], spare, read)
    scenes = [_with_mask(scene, name, masks, read) for name, scene in found]
    # An archive may lie beside what was unpacked from it.
    once = {
        (scene.name, scene.finest.transform, () if scene.day else scene.files): scene
        for scene in sorted(scenes, key=lambda scene: not scene.files[0].startswith("/vsi"))
    }
    used = {file for scene in scenes for file in scene.files}
    own = [name for name, scene in found if scene.sensor]
    others = [f for f in free if scenes and f not in used and not _is_extra(f, own)]
    return sorted(once.values(), key=lambda scene: (scene.name, scene.files)), others


def _masks_among(files: Sequence[str]) -> list[_Mask]:
    """The better ones first: by kind, and then by name, which puts 20 m before 60 m."""
    patterns = [(token(mask.named), mask) for mask in MASKS]
    stems = [(file, PurePosixPath(file).stem) for file in files]
    return [
        (_Name.around(file, found.span()), file, mask)
        for pattern, mask in patterns
        for file, stem in stems
        if (found := pattern.search(stem))
    ]


def _by_scene(files: Sequence[str], labels: re.Pattern[str]) -> list[tuple[_Name, dict[str, str]]]:
    """Files whose names differ only in a band's label and resolution, each with that label."""
    groups: dict[_Name, dict[str, str]] = defaultdict(dict)
    for file in files:
        stem = PurePosixPath(file).stem
        found = list(labels.finditer(stem))
        if found and not providers.NO_BAND.search(stem):
            groups[_Name.around(file, found[-1].span())][file] = found[-1][0].upper()
    return [(name, own) for name, own in groups.items() if len(set(own.values())) > 1]


def _of_band_files(
    name: _Name, files: dict[str, str], read: ReadHeader, delivery: Delivery
) -> ProductScene | None:
    """None for sheets that are only named like bands, as those of a grid from A1 to C3 are."""
    headers: dict[str, RasterHeader] = {}
    for file, label in files.items():
        header, first = read(file), next(iter(headers.values()), None)
        if not header or header.count != 1 or not header.shows_the_ground_of(first or header):
            return None
        if label not in headers or header.width > headers[label].width:
            headers[label] = header
    names = PurePosixPath(next(iter(files))).parts[: -_NAMING_FOLDERS - 2 : -1]
    sensor = providers.sensor_of(names, list(headers))
    kinds = providers.kinds_of(list(headers), sensor)
    if not any(kinds):
        kinds = kinds_named([header.descriptions[0] for header in headers.values()])
    added = _added(name.folder, delivery) if sensor and sensor.bands == _MSI else 0
    bands = [_band(own, 1, kind, sensor, added) for own, kind in zip(headers.values(), kinds)]
    title = name.start or name.folder.rpartition("/")[2]
    numbered = _numbered(list(headers), bands)
    return ProductScene(title, sensor, numbered, tuple(files)) if numbered else None


def _of_whole_files(
    files: Sequence[str], masks: Sequence[_Mask], read: ReadHeader
) -> Iterator[tuple[_Name, ProductScene]]:
    """Files that hold all of a scene's bands. One without a provider or a mask is no product."""

    def mask_of(name: _Name) -> CloudMask | None:
        return next((kind for own, _, kind in masks if own.start and own.is_part_of(name)), None)

    best: dict[_Name, str] = {}
    for file in sorted(files, key=lambda file: ("_SR" in file.rpartition("/")[2], file)):
        stem = PurePosixPath(file).stem
        found = providers.STACK.search(stem)
        name = _Name.around(file, (found.start() if found else len(stem), len(stem)))
        if found or file.lower().endswith(CONTAINERS) or mask_of(name):
            best[name] = file
    stacks = [name for name, file in best.items() if providers.STACK.search(file)]
    for name, file in best.items():
        extra = any(own != name and own.is_part_of(name) for own in stacks)
        if extra or not (header := read(file)):
            continue
        if header.subdatasets:
            yield name, _of_variables(name, header, read)
        elif not file.lower().endswith(CONTAINERS):
            yield name, _of_stack(name, header, file, mask_of(name))


def _of_stack(name: _Name, header: RasterHeader, file: str, mask: CloudMask | None) -> ProductScene:
    stem = f"{PurePosixPath(file).stem} {mask.implies if mask else ''}"
    sensor = providers.sensor_of([stem], header.descriptions)
    kinds = providers.kinds_in_file(stem, header.descriptions)
    bands = {at: _band(header, at, kind, sensor) for at, kind in enumerate(kinds, 1)}
    return ProductScene(name.start, sensor, bands, (file,))


def _of_variables(name: _Name, container: RasterHeader, read: ReadHeader) -> ProductScene:
    """A NetCDF file with a variable for each band, or with one for all."""
    file, parts = container.source, {}
    for source in container.subdatasets:
        label = re.split("[:/]", source)[-1]
        if not _COORDINATES.search(label) and (header := read(source)):
            parts[label] = header
    masks = {label: kind for label in parts if (kind := providers.mask_named(label))}
    mask = next(((parts[label], kind) for label, kind in masks.items()), None)
    parts = {label: header for label, header in parts.items() if label not in masks}
    if not parts:
        raise UserError(f"{file} has no georeferenced variable.", "Export it as a GeoTIFF.")
    deep = {label: header for label, header in parts.items() if header.count > 1}
    if len(deep) > 1:
        raise UserError(
            f"The variables {', '.join(list(deep)[:5])} of {file} each have several layers, such "
            "as dates.",
            f"Save one date in a file of its own, or name one variable: {container.subdatasets[0]}",
        )
    if deep:
        return replace(_of_stack(name, next(iter(deep.values())), file, None), mask=mask)
    labels, stem = list(parts), PurePosixPath(file).stem
    kinds = providers.kinds_in_file(stem, labels)
    sensor = providers.sensor_of([stem], labels) if any(kinds) else None
    # Beside the colours, what is not known as a band is an index or an angle.
    unknown = AUXILIARY if set(COLOURS) <= set(kinds) else UNKNOWN
    bands = [_band(parts[own], 1, kind or unknown, sensor) for own, kind in zip(labels, kinds)]
    return ProductScene(name.start, sensor, _numbered(labels, bands), (file,), mask)


def _numbered(labels: Sequence[str], bands: Sequence[SceneBand]) -> dict[int, SceneBand]:
    """By the provider's numbers if each has its own. Otherwise the colours come first."""
    kept = [(band_number(x) or 0, b) for x, b in zip(labels, bands) if b.kind not in _OFF_THE_GRID]
    if len({number for number, _ in kept} - {0}) == len(kept):
        return dict(sorted(kept, key=lambda pair: pair[0]))
    places = {kind: at for at, kind in enumerate(COLOURS)}
    return dict(enumerate(sorted((b for _, b in kept), key=lambda b: places.get(b.kind, 3)), 1))


def _band(
    file: RasterHeader, index: int, kind: str, sensor: Sensor | None, added: int = 0
) -> SceneBand:
    """What a file declares comes before what its provider's usually have."""
    scale, offset, nodata = file.scales[index - 1], file.offsets[index - 1], file.nodata
    if sensor and file.data_type == "UInt16" and (scale, offset) == (1, 0):
        scale, offset = sensor.scale, sensor.offset + added * sensor.scale
    if nodata is None and (sensor or scale != 1) and file.data_type in ("Byte", "UInt16"):
        nodata = 0
    return SceneBand(file, index, kind, scale, offset, nodata)


def _added(folder: str, delivery: Delivery) -> int:
    """What Sentinel-2 says to add to its values. Without metadata, its name has the baseline."""
    for place, text in delivery.metadata.items():
        if f"{folder}/".startswith(f"{place}/"):
            found = providers.OFFSET.search(text)
            return int(found[1]) if found else 0
    baseline = max(map(int, providers.BASELINE.findall(folder)[-1:]), default=0)
    return providers.USUAL_OFFSET if baseline >= providers.FIRST_WITH_OFFSET else 0


def _with_mask(
    scene: ProductScene, name: _Name, masks: Sequence[_Mask], read: ReadHeader
) -> ProductScene:
    own = [mask for mask in masks if mask[0].is_part_of(name)]
    # Where scenes differ only in how their names end, so do their masks.
    own = [mask for mask in own if mask[0].end == name.end] or own
    own.sort(key=lambda mask: -len(mask[0].start))
    for _, file, kind in own:
        header = read(file)
        fits = header and header.count >= max((1, *kind.hidden_by, *kind.shown_by))
        if header and fits and _covers(header, scene.finest):
            return replace(scene, mask=(header, kind), files=(*scene.files, *(m[1] for m in own)))
    return scene


def _covers(mask: RasterHeader, bands: RasterHeader) -> bool:
    """Bands may have been clipped while their mask was not."""
    column, row, width, height = mask.window_on(bands)
    inside = (
        max(column, row) <= 0 and column + width >= bands.width and row + height >= bands.height
    )
    return inside or mask.shows_the_ground_of(bands)


def _is_extra(file: str, scenes: Sequence[_Name]) -> bool:
    """Whether it came with a provider's scene, as previews and quality layers do."""
    stem = PurePosixPath(file).stem
    name = _Name.around(file, (len(stem), len(stem)))
    inner = name.folder != file.rpartition("/")[0] or providers.OWN_FOLDER in file
    return inner or any(scene.is_part_of(name) for scene in scenes)
