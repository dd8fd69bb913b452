"""The words that several dialogs and algorithms share, where `settings.py` does not hold them."""

LEVELS = {
    "object": "Connected patches of change, each with its own outline.",
    "polygon": "Your own polygons that hold a change, whole and with their attributes.",
    "pixel": "Every changed pixel, however small the patch.",
}
MMU = "The minimum mapping unit: changes smaller than this are not reported."
THRESHOLD = "How sure a change must be, from 0 to 1. Lower finds more, with more false alarms."
AREA = (
    "Changes are sought only here. A model still learns from the whole scene, but imagery from "
    "a web service is fetched only here."
)
POLYGON_SHARE = "A polygon counts as changed only if more than this share of it has changed."
MIN_WIDTH = "Changes narrower than this, such as slivers along boundaries, are not reported."
PROFILE = (
    "The rules of a mapping specification: transitions to ignore or flag, classes that look "
    "alike, and a minimum area for each transition."
)
BANDS = (
    "The bands to use, with red, green and blue first: 3, 2, 1 for an image in BGR order. "
    "Empty takes all but a transparency band."
)

MODEL_FILES = "ONNX models (*.onnx)"
PROFILE_FILES = "Cartodiff profiles (*.ini)"
TABLE_FILES = "Class tables (*.csv)"
