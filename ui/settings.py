"""How each field of a job is offered to the user, in the dialogs and in Processing alike."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

from . import wording


class Kind(Enum):
    IMAGE = auto()
    HEIGHTS = auto()
    MAP = auto()  # Polygons or a raster.
    POLYGONS = auto()
    ATTRIBUTE = auto()
    BANDS = auto()
    MODEL = auto()
    TABLE = auto()
    FOLDER = auto()
    CHOICE = auto()
    NUMBER = auto()
    WHOLE = auto()
    TEXT = auto()


LAYERS = (Kind.IMAGE, Kind.HEIGHTS, Kind.MAP, Kind.POLYGONS)


@dataclass(frozen=True)
class Setting:
    """`empty` is what a dialog shows while nothing is chosen.

    `of` names the layer that an attribute belongs to. A layer that `bounds`
    the work limits how much of a web service is fetched. `unit` is a symbol and its name.
    """

    kind: Kind
    label: str
    tip: str
    empty: str = ""
    of: str = ""
    bounds: bool = False
    unit: tuple[str, str] | None = None
    least: float = 1


_AUTOMATIC = "Automatic"
_HEIGHTS = (
    "Heights of the surface, with roofs and trees, at the {} date. An offset and a small shift "
    "between the two are measured and removed."
)
_FOOTPRINTS = "Every building of the {} date, as polygons."

# Expert settings come in this order.
SETTINGS = {
    "map": Setting(
        Kind.MAP,
        "Outdated map",
        "The land-cover map to check: polygons with a class field, or a raster of classes.",
        bounds=True,
    ),
    "class_field": Setting(
        Kind.ATTRIBUTE,
        "Class field",
        "The field that holds each polygon's class, as a number or as text.",
        of="map",
    ),
    "unmapped": Setting(
        Kind.CHOICE,
        "Unmapped land",
        "What land without a polygon is. Unknown land is not checked. As a background class it "
        "is, so that new buildings are found beside a layer that holds only buildings.",
    ),
    "image": Setting(Kind.IMAGE, "Image", "The imagery that the map fits best.", bounds=True),
    "before": Setting(Kind.IMAGE, "Earlier image", "Imagery of the earlier date.", bounds=True),
    "after": Setting(
        Kind.IMAGE, "Later image", "The new imagery, in which changes are sought.", bounds=True
    ),
    "bands": Setting(Kind.BANDS, "Bands", wording.BANDS),
    "before_bands": Setting(Kind.BANDS, "Bands of the earlier image", wording.BANDS),
    "before_dsm": Setting(Kind.HEIGHTS, "Earlier surface model", _HEIGHTS.format("earlier")),
    "after_dsm": Setting(Kind.HEIGHTS, "Later surface model", _HEIGHTS.format("later")),
    "buildings": Setting(
        Kind.POLYGONS,
        "Footprints",
        "The buildings as they stood, from a cadastre or OpenStreetMap. They keep their outlines "
        "and attributes. Without them, a model finds the buildings itself.",
        bounds=True,
    ),
    "damage_field": Setting(
        Kind.ATTRIBUTE,
        "Damage field",
        "The field that holds each building's level: 1 to 4, or no damage, minor, major and "
        "destroyed.",
        of="buildings",
    ),
    "xbd": Setting(Kind.FOLDER, "xBD folder", "Images and labels in the layout of xBD."),
    "grades": Setting(
        Kind.FOLDER, "Result folder", "A result whose buildings were graded in the review."
    ),
    "changes": Setting(
        Kind.MAP, "Known changes", "Polygons, or a raster that is not 0, where the ground changed."
    ),
    "before_buildings": Setting(
        Kind.POLYGONS, "Earlier footprints", _FOOTPRINTS.format("earlier"), bounds=True
    ),
    "after_buildings": Setting(
        Kind.POLYGONS, "Later footprints", _FOOTPRINTS.format("later"), bounds=True
    ),
    "objects": Setting(
        Kind.POLYGONS,
        "Polygons to judge",
        "Your own polygons, such as parcels, each of which is judged as a whole. Without them, "
        "the imagery is cut into segments.",
        "None: cut the imagery into segments",
        bounds=True,
    ),
    "model": Setting(
        Kind.MODEL, "Model file", "An .onnx file from an earlier run, for imagery of the same kind."
    ),
    "class_table": Setting(
        Kind.TABLE,
        "Class table",
        "Which of the model's classes is which of the map's, where their names differ.",
        "Classes match by name",
    ),
    "start_from": Setting(
        Kind.MODEL,
        "Start from",
        "A model to train further, instead of starting a new one.",
        "A new model",
    ),
    "minutes": Setting(
        Kind.NUMBER,
        "Training time",
        "More minutes give a better model. Automatic suits the scene's size, up to 10 minutes.",
        _AUTOMATIC,
        unit=("min", "minutes"),
        least=0.01,
    ),
    "cloud_mask": Setting(
        Kind.MAP,
        "Cloud mask",
        "Polygons, or a raster that is not 0 under clouds. That land counts as not observed.",
    ),
    "updated_map": Setting(
        Kind.MAP,
        "Updated sheets",
        "Map sheets that are already up to date, with the same class field. The model then learns "
        "from them and the later image.",
    ),
    "compare": Setting(
        Kind.CHOICE,
        "Comparison",
        "evidence: the image must speak clearly against the mapped class. plain: any difference "
        "between classification and map.",
    ),
    "segmenter": Setting(
        Kind.CHOICE, "Segments", "slic is fast, and quickshift follows edges more closely."
    ),
    "segment_on": Setting(
        Kind.CHOICE,
        "Segments from",
        "before: the earlier image, which suits things that have gone. both: the two images, "
        "which also outlines new things.",
    ),
    "height_unit": Setting(
        Kind.CHOICE, "Unit of heights", "auto takes the unit that the files name, or else metres."
    ),
    "vote_weights": Setting(
        Kind.TEXT,
        "Weights of the levels",
        "How much a pixel of each level counts in a building's vote, from no damage to destroyed, "
        "such as 8, 38, 25, 11.",
        _AUTOMATIC,
    ),
    "passes": Setting(
        Kind.WHOLE,
        "Passes",
        "How many turned copies of the images the network reads, up to 8. More grade better, and "
        "take longer. Automatic is 4 on a small scene, and 1 on a large one.",
        _AUTOMATIC,
    ),
    "align": Setting(
        Kind.CHOICE,
        "Alignment",
        "shift: measure small offsets place by place. homography: match keypoints first, which "
        "also finds large offsets and a rotation. none: trust the georeferencing.",
    ),
    "tones": Setting(
        Kind.CHOICE,
        "Tones",
        "How the dates' brightness is matched. local: place by place. invariant: by one fit to "
        "pixels that have not changed.",
    ),
    "resolution": Setting(
        Kind.NUMBER,
        "Resolution",
        "The pixel size to work at. Automatic is the model's, or else that of the coarser image.",
        _AUTOMATIC,
        unit=("m", "metres"),
        least=0.01,
    ),
    "network": Setting(
        Kind.CHOICE, "Network", "The encoder. The first suits a processor, and the others a GPU."
    ),
    "variant": Setting(
        Kind.CHOICE,
        "Variant",
        "dsm: the full network. no-dsm: the same without heights. post-classification: the "
        "difference of two building masks.",
    ),
    "width": Setting(
        Kind.WHOLE, "Network width", "The number of channels in the first scale.", _AUTOMATIC
    ),
    "recipe": Setting(
        Kind.CHOICE, "Recipe", "fast suits minutes on a processor. paper needs a GPU and hours."
    ),
    "steps": Setting(
        Kind.WHOLE, "Training steps", "A fixed number of steps, instead of a time.", "By time"
    ),
    "seed": Setting(Kind.WHOLE, "Seed", "The seed of all random choices.", least=0),
    "weights": Setting(
        Kind.FOLDER,
        "ImageNet weights",
        "A folder with the ImageNet weights, for a computer that cannot download them.",
        "Downloaded once",
    ),
    "device": Setting(
        Kind.CHOICE, "Device", "auto uses a graphics card if there is one that works."
    ),
    "precision": Setting(
        Kind.CHOICE,
        "Precision",
        "auto takes int8, or float16 on a graphics card, where that is faster and agrees with "
        "float32.",
    ),
    "scheduler": Setting(
        Kind.TEXT,
        "Dask scheduler",
        "The address of a cluster, such as tcp://10.0.0.5:8786. Its workers must see the inputs "
        "and the output folder under the same paths as this computer.",
        "None: work on this computer",
    ),
    "tile_size": Setting(
        Kind.WHOLE, "Tile size", "The side of the model's input, in pixels.", least=64
    ),
}

# The field that holds each image's bands.
BANDS_OF = {"before": "before_bands", "after": "bands", "image": "bands"}
