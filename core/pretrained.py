"""The ImageNet weights in this computer's cache, downloaded by the plugin or else by the engine."""

from __future__ import annotations

import os
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock

from . import http_client
from .contract.downloads import DownloadError, PinnedFile, fetch
from .contract.errors import NoWeightsError, UserError
from .contract.events import Wanted
from .contract.files import cache_folder
from .contract.options import flag
from .contract.weights import DOWNLOADING, PARENT_DOWNLOADS, PretrainedWeights
from .reporting import Reporter

FOLDER_VARIABLE = "CARTODIFF_WEIGHTS"


def weights_file(weights: PretrainedWeights, folder: str | None, reporter: Reporter) -> Path:
    """From the user's folder if there is one, else from the cache."""
    folder = folder or os.environ.get(FOLDER_VARIABLE)
    if not folder:
        return cached_weights(weights, reporter)
    places = (Path(folder), Path(folder, weights.file_name), Path(folder, "model.safetensors"))
    path = next((place for place in places if place.is_file()), None)
    if path is None:
        cause = f"The weights folder {folder} has no model.safetensors."
        raise UserError(cause, f"Save {weights.url} there.")
    return path


def cached_weights(weights: PretrainedWeights, reporter: Reporter) -> Path:
    folder = cache_folder()
    try:
        if not weights.download.is_in(folder):
            _download(weights.download, folder, reporter)
    except (OSError, DownloadError) as error:
        reason = error.cause.rstrip(".") if isinstance(error, DownloadError) else error
        raise NoWeightsError(
            f"The ImageNet weights could not be downloaded ({reason}).",
            f"Try again with a connection, or save {weights.url} in a folder and set "
            f"{flag('weights')} to that. Or choose {flag('from_scratch')}, which is much less "
            "accurate.",
        ) from error
    return folder / weights.file_name


def _download(file: PinnedFile, folder: Path, reporter: Reporter) -> None:
    if os.environ.get("HF_HUB_OFFLINE", "0").lower() in ("1", "true", "yes", "on"):
        raise OSError("HF_HUB_OFFLINE is set")
    folder.mkdir(parents=True, exist_ok=True)
    with reporter.stage(DOWNLOADING) as advance, FileLock(folder / f"{file.name}.lock"):
        if os.environ.get(PARENT_DOWNLOADS):
            reporter.send(Wanted(**asdict(file), folder=str(folder)))
        else:
            fetch([file], folder, http_client.get, advance)
