"""`project.json`: the sheets of a large area, and what they share."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from . import formats, results
from .errors import UserError
from .formats import TABLE, TEXT, WHOLE, Codec, Key, record, several
from .received import check_own_files
from .relocation import relocated
from .run_record import STORED_RUN, RunRecord

PROJECT_FORMAT = 1

PROJECT = results.PROJECT
# The sheets' outlines for any GIS, in a layer with the fields `name` and `folder`.
INDEX, INDEX_LAYER = "index.gpkg", "sheets"
SHEETS = "sheets"

_LONGEST_FOLDER = 60
# What Windows forbids, and the mark at which GDAL ends an archive's name.
_FORBIDDEN = re.compile(r'[\x00-\x1f\x7f<>:"/\\|?*!]|^\.|\.$')
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)", re.I)


@dataclass(frozen=True)
class Sheet:
    """`folder` is a name within SHEETS. `outline` is WKB as `verdicts.pack` gives it."""

    name: str
    folder: str
    outline: str = field(repr=False)


@dataclass(frozen=True)
class Project:
    """`run` is the record of the whole area, from which each sheet's own is made.

    `model` is a file in the project's folder. `crs` is the WKT of the working grid, in which the
    outlines are. `scoring` is the engine's own.
    """

    run: RunRecord
    model: str
    crs: str
    margin_px: int
    scoring: dict[str, Any] = field(repr=False)
    sheets: tuple[Sheet, ...] = field(repr=False)

    def named(self, names: Sequence[str] | None) -> list[Sheet]:
        """The sheets that a user means by these names, or all."""
        if not names:
            return list(self.sheets)
        known = {_key(text): own for own in self.sheets for text in (own.folder, own.name)}
        known |= {text: own for own in self.sheets for text in (own.folder, own.name)}

        def find(name: str) -> Sheet | None:
            return known.get(name) or known.get(_key(name))

        # A name may hold a comma, and else that separates names.
        words = [word for name in names for word in ([name] if find(name) else name.split(","))]
        if unknown := [word for word in words if not find(word)]:
            some = ", ".join(own.name for own in self.sheets[:12]) + "…" * (len(self.sheets) > 12)
            raise UserError(f"The project has no sheet '{unknown[0]}'.", f"Choose from: {some}.")
        return list(dict.fromkeys(filter(None, map(find, words))))


def is_project(folder: Path) -> bool:
    return (folder / PROJECT).is_file()


def sheet_folder(project: Path, sheet: Sheet) -> Path:
    return project / SHEETS / sheet.folder


def project_of(result: Path) -> Path | None:
    """The folder of the project of which a result is a sheet."""
    home = result.parent.parent
    is_sheet = result.parent.name == SHEETS and (result / results.SHEET).is_file()
    return home if is_sheet and is_project(home) else None


def read_project(folder: Path) -> Project:
    path = folder / PROJECT
    try:
        stored = json.loads(path.read_bytes())
        formats.check_version(stored["format"], PROJECT_FORMAT, f"The project {folder}")
        check_own_files(folder, (INDEX, results.MAP_COPY, results.MAP_RASTER_COPY))
        project = _STORED.read(stored)
        return replace(project, run=relocated(project.run, folder))
    except (FileNotFoundError, NotADirectoryError) as error:
        home = project_of(folder.absolute())
        remedy = (
            f"It is a sheet of {home}." if home else "Choose a project's folder, or create one."
        )
        raise UserError(f"{folder} holds no project ({PROJECT} is missing).", remedy) from error
    except (OSError, *formats.DAMAGED) as error:
        remedy = "Restore it from a backup. The sheets can be reviewed and applied without it."
        raise UserError(f"{path} is damaged or cannot be read.", remedy, repr(error)) from error


def run_of(folder: Path) -> RunRecord:
    """Of a result, or of a project's whole area."""
    return read_project(folder).run if is_project(folder) else results.read_run(folder)


def write_project(folder: Path, project: Project) -> None:
    results.write_json(folder / PROJECT, _STORED.write(project))


def folder_names(names: Iterable[str]) -> list[str]:
    """For each name a folder's that every file system takes, and tells from the others."""
    wanted = [(name, _safe(name)) for name in names]
    # A name that is safe as it stands keeps its folder.
    order = sorted(range(len(wanted)), key=lambda at: wanted[at][0] != wanted[at][1])
    folders, taken = {}, set()
    for at in order:
        folder, number = wanted[at][1], 1
        while _key(folder) in taken:
            number += 1
            folder = f"{wanted[at][1][: _LONGEST_FOLDER - 6]}_{number}"
        taken.add(_key(folder))
        folders[at] = folder
    return [folders[at] for at in range(len(wanted))]


def _safe(name: str) -> str:
    short = unicodedata.normalize("NFC", name).strip()[:_LONGEST_FOLDER].strip()
    safe = _FORBIDDEN.sub("_", short) or "_"
    return f"_{safe}"[:_LONGEST_FOLDER].rstrip(". ") if _DEVICE.match(safe) else safe


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _read_name(stored: Any) -> str:
    """A project may come from anyone, so what it names must lie inside it."""
    if _safe(name := TEXT.read(stored)) != name:
        raise ValueError(f"{name!r:.80} is no plain name")
    return str(name)


_NAME = Codec(_read_name, str)
_SHEET = record(
    Sheet, name=Key("name", TEXT), folder=Key("folder", _NAME), outline=Key("outline", TEXT)
)
_STORED = record(
    Project,
    {"format": PROJECT_FORMAT},
    run=Key("run", STORED_RUN),
    model=Key("model", _NAME),
    crs=Key("crs", TEXT),
    margin_px=Key("margin_px", WHOLE),
    sheets=Key("sheets", several(_SHEET)),
    scoring=Key("scoring", TABLE),
)
