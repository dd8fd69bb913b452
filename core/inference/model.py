"""A loaded model file, and its reading of one tile."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from ..arrays import Bools, Floats
from ..contract.errors import UserError, is_out_of_memory
from ..contract.methods import DEFAULT_METHOD, METHODS
from ..tiling.grid import Tile
from ..tiling.morphology import box_around
from . import deepness
from .card import FEATURE_STRIDE, FEATURES, INPUT, LOGITS, METADATA_KEY, PROBE, SIZE_STEP_PX, Card
from .passes import mean_over_passes
from .rescaling import rescaled
from .runtime import Session
from .validation import incomplete, read_model
from .windows import Standardised, Windows, try_windows
from .winograd import as_winograd

# A class that no channel stands for is this far behind the likeliest.
_NEVER = 40
_LARGEST_SIDE_PX = 1200


@dataclass(frozen=True)
class Reading:
    """What the network makes of an image: (channels, rows, columns), each at its own stride.

    Only Cartodiff's own models give features, and only some a probe's logits.
    """

    logits: Floats
    features: Floats | None
    probe: Floats | None = None


@dataclass(frozen=True)
class Model:
    """`groups` lists, for each class of the card, the file's channels that add up to it.

    With several `passes`, each output is the mean over turned copies of the input.
    """

    path: Path
    sha256: str
    card: Card
    _session: Session
    _windows: Windows | None = None
    groups: tuple[tuple[int, ...], ...] | None = None
    precision: str = "float32"
    passes: int = 1

    @property
    def device(self) -> str:
        return self._session.device

    @property
    def device_note(self) -> str:
        return self._session.note

    @property
    def content(self) -> bytes:
        return self._session.content

    @property
    def warnings(self) -> list[str]:
        """About the GPU. More may come as the model runs."""
        return self._session.warnings

    @property
    def foreign(self) -> bool:
        """Whether it was made for Deepness."""
        return self._windows is not None

    @property
    def stride(self) -> int:
        """Of the logits, in pixels of the working grid, like the next three."""
        return round(self.card.stride / self.card.zoom)

    @property
    def feature_stride(self) -> int:
        return round(FEATURE_STRIDE / self.card.zoom)

    @property
    def halo_px(self) -> int:
        return round(self.card.halo_px / self.card.zoom)

    @property
    def step_px(self) -> int:
        """A frame's sides are multiples of this."""
        return round(SIZE_STEP_PX / self.card.zoom)

    def in_precision(self, precision: str, content: bytes) -> Model:
        """This model, run as another ONNX file that computes nearly the same."""
        device, side_px = "cpu" if self.device == "cpu" else "auto", self._session.side_px
        session = Session(content, device=device, side_px=side_px, on_trial=True)
        return replace(self, _session=session, precision=precision)

    def use_winograd(self) -> bool:
        """On a CPU, compute the same with fewer multiplications from now on, if that can be done.

        Patches are too small to gain.
        """
        return not (self.foreign or self.card.patch_px) and self._session.run_rewritten(as_winograd)

    def release_memory(self) -> None:
        self._session.release_memory()

    def frame(self, tile: Tile) -> Tile:
        """What has to be read for a tile. All frames share one lattice, so tiles show no seams."""
        if self._windows:
            return self._windows.frame(tile)
        return tile.grown(self.halo_px).snapped(self.step_px)

    def read(
        self, values: Floats, view: Standardised | None = None, valid: Bools | None = None
    ) -> Reading:
        """Run the network on a frame's standardised values, as far as any of them are `valid`.

        A foreign model wants the image's own brightness, which `view` lets it restore.
        """
        if self._windows:
            logits = self._checked(self._windows.logits(self._session, values, view))
            return Reading(self._regrouped(logits), None)
        shown = whole = Tile(0, 0, *values.shape[1:])
        # A model of the first release sees the empty rim too, as it did then.
        if valid is not None and self.card.settings:
            shown = box_around(valid).snapped(self.step_px)
        joined = None
        for part in self._parts(shown):
            frame = self.frame(part).overlap(shown) or part
            seen = rescaled(values[:, *frame.inside(whole)], self.card.zoom)
            (reading,) = self.read_batch(seen[None])
            if part == whole:
                return reading
            joined = joined or self.blank(reading, whole)
            self.paste(joined, reading, part, frame)
        assert joined is not None
        return joined

    def _parts(self, box: Tile) -> list[Tile]:
        """Enlarged, a whole tile would take gigabytes. So it goes in parts of about equal size."""
        if self.card.zoom <= 1:
            return [box]
        spans = []
        for start, side in zip((box.row, box.col), box.shape, strict=True):
            count, steps = math.ceil(side * self.card.zoom / _LARGEST_SIDE_PX), side // self.step_px
            cuts = [start + steps * at // count * self.step_px for at in range(count + 1)]
            spans.append(list(pairwise(cuts)))
        return [Tile(a, c, b - a, d - c) for (a, b), (c, d) in product(*spans)]

    def read_batch(self, batch: Floats) -> list[Reading]:
        """Of windows that already have the network's pixel size."""
        names = (LOGITS, FEATURES, PROBE) if self.card.has_probe else (LOGITS, FEATURES)
        return [
            Reading(self._regrouped(logits), features, *map(self._regrouped, probe))
            for logits, features, *probe in zip(*self.run(batch, *names), strict=True)
        ]

    def blank(self, like: Reading, frame: Tile) -> Reading:
        """A reading of zeros for a frame, with the outputs of another."""

        def zeros(output: Floats, stride: int) -> Floats:
            return np.zeros((len(output), *frame.zoomed(1 / stride).shape), np.float32)

        others = (like.features, like.probe)
        return Reading(
            zeros(like.logits, self.stride),
            *(None if own is None else zeros(own, self.feature_stride) for own in others),
        )

    def paste(self, target: Reading, source: Reading, part: Tile, frame: Tile) -> None:
        """Copy `part` from the reading of `frame`. Both are places in the target's own frame."""
        for whole, own, stride in (
            (target.logits, source.logits, self.stride),
            (target.features, source.features, self.feature_stride),
            (target.probe, source.probe, self.feature_stride),
        ):
            if whole is not None and own is not None:
                cells = part.zoomed(1 / stride)
                taken = own[:, *cells.inside(frame.zoomed(1 / stride))]
                whole[:, *cells.inside(Tile(0, 0, 0, 0))] = taken

    def run(self, batch: Floats, *outputs: str) -> list[Floats]:
        """The named outputs for a batch of inputs."""

        def once(own: Floats) -> list[Floats]:
            return self._session.run(list(outputs), {INPUT: np.ascontiguousarray(own, np.float32)})

        given = mean_over_passes(once, batch, self.passes)
        return [self._checked(given[0]), *given[1:]]

    def by_class(self, by_channel: Sequence[float]) -> Floats:
        """A figure for each class of the card: the greatest of its channels, or 0 without any."""
        groups = self.groups or [(channel,) for channel in range(len(by_channel))]
        return np.array([max((by_channel[c] for c in own), default=0) for own in groups], "f4")

    def _regrouped(self, logits: Floats) -> Floats:
        if not self.groups:
            return logits
        never = logits.max(axis=0) - _NEVER
        return np.stack([np.logaddexp.reduce(logits[list(g)]) if g else never for g in self.groups])

    def _checked(self, output: Floats) -> Floats:
        if not np.isfinite(output).all():
            raise UserError(
                f"The model {self.path} gives values that are not numbers; it may be damaged.",
                "Copy it again, or train a new one.",
            )
        return output


def open_model(path: str | Path, *, device: str = "auto") -> Model:
    """Open one of Cartodiff's models, or a segmentation model made for Deepness."""
    name = str(path)
    content, proto = read_model(name)
    metadata = {entry.key: entry.value for entry in proto.metadata_props}
    windows = None
    with _running(name):
        if METADATA_KEY in metadata or not set(deepness.MARKS) & set(metadata):
            card = Card.from_text(metadata.get(METADATA_KEY), name)
            session = Session(content, device=device, side_px=card.patch_px)
        else:
            spec = deepness.input_spec_of(proto, metadata, name)
            session = Session(content, device=device, side_px=spec.size_px)
            windows = try_windows(session, spec, name)
            card = deepness.card_of(spec, windows.channels, name)
    return Model(Path(path).resolve(), hashlib.sha256(content).hexdigest(), card, session, windows)


def open_checked_model(path: str, *, device: str = "auto", method: str = DEFAULT_METHOD) -> Model:
    """Open a user's model, and make sure that it serves the method and does what its card says."""
    model = open_model(path, device=device)
    card = model.card
    if card.method != method:
        purpose = METHODS[card.method].purpose if card.method in METHODS else card.method
        raise UserError(
            f"The model {path} is for {purpose}, not for {METHODS[method].purpose}.",
            "Choose another model, or the method that this one was trained for.",
        )
    if not model.foreign:
        side = card.patch_px or 2 * SIZE_STEP_PX
        with _running(path):
            (logits,) = model.run(np.ones((1, card.channels, side, side), np.float32), LOGITS)
            fits = logits.shape[2:] == (() if card.patch_px else (side // card.stride,) * 2)
        if not fits or (METHODS[method].has_map and logits.shape[1] != len(card.legend)):
            raise incomplete(path, f"Its card does not fit an output of the shape {logits.shape}.")
    return model


@contextmanager
def _running(path: str) -> Iterator[None]:
    try:
        yield
    except (UserError, MemoryError):
        raise
    except Exception as error:  # ONNX Runtime's errors have no common base.
        if is_out_of_memory(error):
            raise MemoryError(str(error)) from error
        raise UserError(
            f"The model {path} cannot be run; it is damaged, or needs a newer ONNX Runtime.",
            "Copy it again, or export it with an older opset.",
            str(error),
        ) from error
