"""What each setting means, in the words that both the dialogs and Processing use."""

MAP = "The land-cover map to check: polygons with a class field, or a raster of classes."
CLASS_FIELD = "The field that holds each polygon's class, as a number or as text."
AFTER = "The new imagery, in which changes are sought."
BEFORE = (
    "Imagery from about the time of the map. It is optional, but with it the model learns from "
    "an image that the map fits."
)
TRAINING_MAP = "Polygons with a class field, or a raster of classes."
TRAINING_IMAGE = "The imagery that the map fits best."
MODEL = "An .onnx file from an earlier run, or made for Deepness, for imagery of the same kind."
MINUTES = "More minutes give a better model. Automatic suits the scene's size, up to 10 minutes."
LEVELS = {
    "object": "Connected patches of change, each with its own outline.",
    "polygon": "The map's own polygons that hold a change, whole and with their attributes.",
    "pixel": "Every changed pixel, however small the patch.",
}
MMU = "The minimum mapping unit: changes smaller than this are not reported."
THRESHOLD = "How sure a change must be, from 0 to 1. Lower finds more, with more false alarms."
AREA = (
    "Changes are sought only here. The model still learns from the whole map, but imagery from "
    "a web service is fetched only here."
)
POLYGON_SHARE = "A polygon counts as changed only if more than this share of it has changed."
COMPARE = (
    "evidence: the image must speak clearly against the mapped class. "
    "plain: any difference between classification and map."
)
UPDATED_MAP = (
    "Map sheets that are already up to date, with the same class field. "
    "The model then learns from them and the later image."
)
START_FROM = "A model to train further, instead of starting a new one."
NETWORK = (
    "facnn-resnet18 starts from ImageNet weights. facnn is the paper's, and starts from nothing."
)
WIDTH = "The number of channels in the network's first scale."
RECIPE = "fast suits minutes on a CPU. paper is Adam at 0.0001, on four tiles of 512 pixels."
STEPS = "A fixed number of training steps, instead of a time."
SEED = "The seed of all random choices."
RESOLUTION = "The pixel size to work at, in metres. Automatic is that of the coarser image."
WEIGHTS = "A folder with the ImageNet weights, for a computer that cannot download them."
DEVICE = "auto uses a graphics card if there is one that works."
MIN_WIDTH = "Changes narrower than this, such as slivers along boundaries, are not reported."
PROFILE = (
    "The rules of a mapping specification: transitions to ignore or flag, classes that look "
    "alike, and a minimum area for each transition."
)
BANDS = (
    "The bands to use, with red, green and blue first: 3, 2, 1 for an image in BGR order. "
    "Empty takes all but a transparency band."
)
UNMAPPED = (
    "What land without a polygon is. Unknown land is not checked. As a background class it is, "
    "so that new buildings are found beside a layer that holds only buildings."
)
CLOUD_MASK = "Polygons, or a raster that is not 0 under clouds. That land counts as not observed."
CLASS_TABLE = "Which of the model's classes is which of the map's, where their names differ."
EXPORT = (
    "Writes a copy of a model that the Deepness plugin can run, with its classes, resolution "
    "and brightness settings."
)
EXPORT_IMAGE = "The imagery that Deepness will run on. The copy is fitted to its brightness."

MODEL_FILES = "ONNX models (*.onnx)"
PROFILE_FILES = "Cartodiff profiles (*.ini)"
TABLE_FILES = "Class tables (*.csv)"
