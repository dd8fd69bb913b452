"""Build the plugin zip, after checking it against the rules of QGIS's official repository."""

from __future__ import annotations

import argparse
import configparser
import runpy
import zipfile
from collections.abc import Mapping
from pathlib import Path

from .console import say, shout
from .tree import ROOT, shipped_files

MAXIMUM_BYTES = 25_000_000
REQUIRED_FILES = ("LICENSE", "__init__.py", "__main__.py", "metadata.txt", "requirements.txt")
REQUIRED_FIELDS = ("name", "description", "about", "version", "qgisMinimumVersion")
# The repository wants these too, but only the publisher knows them.
PUBLISHER_FIELDS = ("author", "email", "homepage", "repository", "tracker")

_PROGRAMS = {".bat", ".cmd", ".dll", ".dylib", ".exe", ".ps1", ".pyc", ".pyd", ".sh", ".so"}
_PICTURES = {".jpg", ".png"}


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="scripts/build-zip", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "dist", help="default: dist/")
    parser.add_argument(
        "--publish", action="store_true", help="fail while a publisher's field is empty"
    )
    options = parser.parse_args(arguments)

    archive = build(ROOT, options.out, publish=options.publish)
    say(f"Wrote {archive} ({archive.stat().st_size / 1000:.0f} kB)")
    if empty := empty_fields(read_metadata(ROOT), PUBLISHER_FIELDS):
        shout(
            "QGIS installs this zip, but the official repository will refuse it.",
            f"Still empty in metadata.txt: {', '.join(empty)}.",
        )
    return 0


def build(root: Path, folder: Path, *, publish: bool = False) -> Path:
    """Write the zip into a folder. The same files always give the same bytes."""
    if problems := broken_rules(root, publish=publish):
        raise SystemExit("\n  ".join(["The plugin zip was not built:", *problems]))
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"cartodiff-{read_metadata(root)['version']}.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for file in shipped_files(root):
            entry = zipfile.ZipInfo(f"cartodiff/{file.as_posix()}")
            entry.external_attr = 0o100644 << 16  # The repository flags executable files.
            archive.writestr(entry, (root / file).read_bytes(), zipfile.ZIP_DEFLATED)
    if path.stat().st_size > MAXIMUM_BYTES:
        path.unlink()
        raise SystemExit(f"The plugin zip would be over {MAXIMUM_BYTES // 10**6} MB.")
    return path


def broken_rules(root: Path, *, publish: bool = False) -> list[str]:
    if missing := [name for name in REQUIRED_FILES if not (root / name).is_file()]:
        return [f"{name} is missing" for name in missing]
    try:
        metadata = read_metadata(root)
    except configparser.Error as error:
        return [f"metadata.txt cannot be read: {error}"]

    required = REQUIRED_FIELDS + (PUBLISHER_FIELDS if publish else ())
    problems = [f"metadata.txt has no {field}" for field in empty_fields(metadata, required)]
    version = runpy.run_path(str(root / "core" / "contract" / "__init__.py"))["VERSION"]
    if metadata.get("version") != version:
        problems.append(
            f"metadata.txt has version {metadata.get('version')}, core/contract has {version}"
        )
    files = shipped_files(root)
    if (icon := metadata.get("icon")) and Path(icon) not in files:
        problems.append(f"the icon {icon} is not among the shipped files")
    problems += [f"{file} is a program or binary file" for file in files if _is_binary(root / file)]
    return problems


def read_metadata(root: Path) -> dict[str, str]:
    """Read metadata.txt as the repository does, so that a bare % fails here first."""
    parser = configparser.ConfigParser()
    parser.read(root / "metadata.txt", encoding="utf-8")
    return dict(parser.items("general"))


def empty_fields(metadata: Mapping[str, str], fields: tuple[str, ...]) -> list[str]:
    return [field for field in fields if not metadata.get(field.lower())]


def _is_binary(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in _PROGRAMS or (suffix not in _PICTURES and b"\0" in path.read_bytes())
