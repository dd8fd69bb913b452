"""`export`: one of Cartodiff's models as the Deepness plugin takes it."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from ..alignment.align import ALIGNING, align_images
from ..arrays import Floats
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.tools import ExportJob
from ..inputs.bands import fit_bands
from ..inputs.imagery import open_image
from ..inputs.working_grid import working_grid
from ..outputs.staging import refuse_to_overwrite, staged_file
from ..reporting import Reporter
from .card import INPUT, LOGITS, SIZE_STEP_PX, Card
from .deepness import SEGMENTOR
from .model import open_checked_model, open_model
from .validation import read_model

_OUTPUT = "probabilities"


def export(job: ExportJob, reporter: Reporter) -> Finished:
    out = Path(job.out).absolute()
    refuse_to_overwrite([out], [job.model, job.image])
    if job.tile_size % SIZE_STEP_PX:
        raise UserError(
            f"The tile size {job.tile_size} is not a multiple of {SIZE_STEP_PX}.", "Choose 512."
        )
    model = open_checked_model(job.model, device="cpu")
    if model.foreign:
        raise UserError(f"The model {job.model} is already made for Deepness.", "Use it as it is.")
    card = model.card
    image = fit_bands(
        open_image(job.image, bands=job.bands), card.bands, job.model, card.band_kinds
    )
    if image.layout.data_type != "uint8":
        reporter.warn(
            f"Deepness expects 8-bit imagery, and {job.image} is {image.layout.data_type}. The "
            "exported model takes that image's values divided by 255."
        )
    with staged_file(out) as path:
        with reporter.stage(ALIGNING) as advance:
            grid = working_grid([image], resolution_m=card.resolution_m)
            (view,) = align_images([image], grid, advance)
        _, proto = read_model(job.model)
        _fix_shapes(proto, card, job.tile_size)
        helper.set_model_props(proto, _metadata(card, job.tile_size, view.mean, view.deviation))
        path.write_bytes(proto.SerializeToString())
        open_model(path, device="cpu")
    figures = {"tile_size": job.tile_size, "classes": [c.name for c in card.legend.classes]}
    return Finished("Exported the model for Deepness.", str(out), figures)


def _fix_shapes(model: onnx.ModelProto, card: Card, side_px: int) -> None:
    """One input of a fixed size, and one output: probabilities at that size."""
    graph, shape = model.graph, [1, len(card.legend), side_px, side_px]
    sizes = numpy_helper.from_array(np.array(shape, np.int64), f"{_OUTPUT}/sizes")
    enlarged = f"{_OUTPUT}/logits"
    graph.initializer.append(sizes)
    graph.node.append(
        helper.make_node("Resize", [LOGITS, "", "", sizes.name], [enlarged], mode="linear")
    )
    graph.node.append(helper.make_node("Softmax", [enlarged], [_OUTPUT], axis=1))
    del graph.input[:], graph.output[:], graph.value_info[:]
    taken = [1, card.bands, side_px, side_px]
    graph.input.append(helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, taken))
    graph.output.append(helper.make_tensor_value_info(_OUTPUT, TensorProto.FLOAT, shape))


def _metadata(card: Card, side_px: int, mean: Floats, deviation: Floats) -> dict[str, str]:
    values = {
        "model_type": SEGMENTOR,
        "class_names": {position: c.name for position, c in enumerate(card.legend.classes)},
        "resolution": round(card.resolution_m / card.zoom * 100, 6),
        "tile_size": side_px,
        "tiles_size": side_px,
        "tiles_overlap": min(50, max(10, round(200 * card.halo_px / side_px))),
        # Deepness gives the first class to a pixel whose likeliest class is below this.
        "seg_thresh": 0.0,
        "standardization_mean": (mean / 255).tolist(),
        "standardization_std": (deviation / 255).tolist(),
    }
    return {key: json.dumps(value) for key, value in values.items()}
