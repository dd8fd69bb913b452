"""`run.json`: what a run read, how it was set, and what it found."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from . import VERSION
from .formats import (
    FLAG,
    NUMBER,
    TABLE,
    TEXT,
    WHOLE,
    Codec,
    Key,
    by_name,
    nullable,
    record,
    several,
)
from .forms import STORED_FORM, Form
from .legend import STORED_LEGEND, Legend
from .methods import METHODS, MethodSpec
from .redaction import all_without_secrets
from .verdicts import OBJECT

FREE, FIXED = "free", "fixed"
RESULT_FORMAT = 1
# Among the findings: the field by which people know the polygons of the map.
KEY_FIELD = "key_field"
# There too, once a model's head has scored the result: by transition code, and for all "others",
# what it adds to the log-odds of a change of usual features.
SCORE_SHIFTS = "score_shifts"
# Among `Training.others`: how many verdicts the model's head has learnt from.
VERDICTS_LEARNT = "verdicts"

# Among `Inputs.others`, if the plugin gave the engine a copy of the map: the layer's own source,
# without a password, and the field that is its key.
MAP_ORIGIN, MAP_KEY = "map_origin", "map_key"
# There too, if the map is an earlier update: the field in which that gave each feature's parent.
LINEAGE_FIELD = "lineage_field"


@dataclass(frozen=True)
class Inputs:
    """Absolute sources. `map` is the user's polygons, whichever method read them."""

    map: str | None = None
    class_field: str | None = None
    before: str | None = None
    after: str | None = None
    model: str | None = None
    area: str | None = None
    cloud_mask: str | None = None
    others: dict[str, Any] = field(default_factory=dict)

    @property
    def map_source(self) -> str:
        """The user's own layer, where `map` is only the plugin's copy of it."""
        return str(self.others.get(MAP_ORIGIN) or self.map or "")


@dataclass(frozen=True)
class Places:
    """`parent` is the folder that held the result or its project, and `way_up` leads there.

    Like that, the inputs' `paths` start at the record's folder. They and the `checksums` go by the
    inputs' stored names.
    """

    parent: str
    way_up: str
    paths: dict[str, str]
    checksums: dict[str, int]


@dataclass(frozen=True)
class Settings:
    """The thresholds in force, with a profile by its name. `others` are the method's own.

    `split` is false only in a plain comparison of release 0.1.0, whose objects mix new classes.
    `boundaries` is None where they are free.
    """

    level: tuple[str, ...]
    mmu: str
    threshold: float
    polygon_share: float
    min_width_m: float
    split: bool
    profile: str | None
    others: dict[str, Any] = field(default_factory=dict)
    boundaries: str | None = None

    @property
    def fixed(self) -> bool:
        return self.boundaries == FIXED

    @property
    def main_level(self) -> str:
        levels = ("polygon",) if self.fixed else ("object", "polygon", "pixel")
        return next(level for level in levels if level in self.level)


@dataclass(frozen=True)
class GridSize:
    width: int
    height: int
    resolution_m: float


@dataclass(frozen=True)
class MeasuredShift:
    """How far a raster lay from the map or the other date, and how many matches were clear."""

    east_m: float
    north_m: float
    largest_m: float
    trusted_share: float


@dataclass(frozen=True)
class Architecture:
    """What it takes to build a network again. A model made elsewhere has only a name."""

    name: str
    width: int | None = None
    pretrained: bool | None = None
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Training:
    """How a model was trained. `earlier` is the training of the model that it started from."""

    class_agreement: dict[str, float] = field(default_factory=dict)
    agreement: float | None = None
    steps: int | None = None
    seconds: float | None = None
    recipe: str | None = None
    seed: int | None = None
    device: str | None = None
    version: str | None = None
    earlier: Training | None = None
    others: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class ModelUsed:
    sha256: str
    network: Architecture
    training: Training


@dataclass(frozen=True)
class RunRecord:
    """`shifts` are by date, and None where no match could be trusted.

    `files` are those that later steps need, `figures` those of the job's `Finished` event, and
    `findings` what only this method reports. `subject` is a digest of the map and the images,
    and `changed_m2` the detected ground by transition code. `forms` are by class value, for the
    classes whose form the map shows. Release 0.1.0 stored none of the three.
    """

    method: MethodSpec
    created: str
    inputs: Inputs
    settings: Settings
    legend: Legend
    grid: GridSize
    vector_crs: str
    observed_m2: float
    model: ModelUsed | None = None
    device: str = "cpu"
    precision: str | None = None
    passes: int | None = None
    shifts: dict[str, MeasuredShift | None] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    figures: dict[str, Any] = field(default_factory=dict)
    timings_s: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    version: str = VERSION
    subject: str | None = None
    changed_m2: dict[str, float] | None = None
    findings: dict[str, Any] = field(default_factory=dict)
    # As WKT, for the images that have none.
    assumed_crs: str | None = None
    forms: dict[str, Form] | None = None
    places: Places | None = None

    @property
    def model_hash(self) -> str:
        """Empty for a run that needed no model."""
        return self.model.sha256 if self.model else ""

    @property
    def review_levels(self) -> tuple[str, ...]:
        """The levels that are reviewed, where the result has them. The first is the main one."""
        levels = self.method.review_levels
        return tuple(level for level in levels if not (self.settings.fixed and level == OBJECT))


STORED_INPUTS = record(
    Inputs,
    None,
    "others",
    map=Key("map", nullable(TEXT)),
    class_field=Key("class_field", nullable(TEXT)),
    before=Key("before", nullable(TEXT)),
    after=Key("after", nullable(TEXT)),
    model=Key("model", nullable(TEXT)),
    area=Key("area", nullable(TEXT)),
    cloud_mask=Key("cloud_mask", nullable(TEXT)),
)
STORED_SETTINGS = record(
    Settings,
    None,
    "others",
    level=Key("level", several(TEXT)),
    mmu=Key("mmu", TEXT),
    threshold=Key("threshold", NUMBER),
    polygon_share=Key("polygon_share", NUMBER),
    min_width_m=Key("min_width_m", NUMBER),
    split=Key("split", FLAG),
    profile=Key("profile", nullable(TEXT)),
    boundaries=Key("boundaries", TEXT, optional=True),
)
STORED_SHIFT = nullable(
    record(
        MeasuredShift,
        east_m=Key("east_m", NUMBER),
        north_m=Key("north_m", NUMBER),
        largest_m=Key("largest_m", NUMBER),
        trusted_share=Key("trusted_share", NUMBER),
    )
)
STORED_ARCHITECTURE = record(
    Architecture,
    None,
    "options",
    name=Key("name", TEXT),
    width=Key("width", WHOLE, optional=True),
    pretrained=Key("pretrained", FLAG, optional=True),
)


def _write_training(training: Training) -> Any:
    """A model of Cartodiff's own has these two keys even where they are null."""
    always = {} if training.steps is None else {"agreement": None, "earlier": None}
    return {**always, **_TRAINING.write(training)}


STORED_TRAINING: Codec[Training] = Codec(lambda stored: _TRAINING.read(stored), _write_training)
_TRAINING: Codec[Training] = record(
    Training,
    None,
    "others",
    steps=Key("steps", WHOLE, optional=True),
    seconds=Key("seconds", NUMBER, optional=True),
    class_agreement=Key("class_agreement", by_name(NUMBER)),
    agreement=Key("agreement", NUMBER, optional=True),
    recipe=Key("recipe", TEXT, optional=True),
    seed=Key("seed", WHOLE, optional=True),
    device=Key("device", TEXT, optional=True),
    version=Key("cartodiff", TEXT, optional=True),
    earlier=Key("earlier", STORED_TRAINING, optional=True),
)
_GRID = record(
    GridSize,
    width=Key("width", WHOLE),
    height=Key("height", WHOLE),
    resolution_m=Key("resolution_m", NUMBER),
)
_PLACES = record(
    Places,
    parent=Key("parent", TEXT),
    way_up=Key("way_up", TEXT),
    paths=Key("paths", by_name(TEXT)),
    checksums=Key("checksums", by_name(WHOLE)),
)
_MODEL = record(
    ModelUsed,
    sha256=Key("sha256", TEXT),
    network=Key("network", STORED_ARCHITECTURE),
    training=Key("training", STORED_TRAINING),
)
_RUN = record(
    RunRecord,
    {"result_format": RESULT_FORMAT},
    "findings",
    version=Key("cartodiff", TEXT),
    method=Key("method", Codec(METHODS.__getitem__, lambda spec: spec.name)),
    created=Key("created", TEXT),
    inputs=Key("inputs", STORED_INPUTS),
    places=Key("places", _PLACES, optional=True),
    settings=Key("settings", STORED_SETTINGS),
    legend=Key("legend", STORED_LEGEND),
    grid=Key("grid", _GRID),
    vector_crs=Key("vector_crs", TEXT),
    model=Key("model", nullable(_MODEL)),
    device=Key("device", TEXT),
    precision=Key("precision", nullable(TEXT)),
    passes=Key("passes", nullable(WHOLE)),
    observed_m2=Key("observed_m2", NUMBER),
    shifts=Key("shifts", by_name(STORED_SHIFT)),
    files=Key("files", several(TEXT)),
    figures=Key("figures", TABLE),
    timings_s=Key("timings_s", by_name(NUMBER)),
    warnings=Key("warnings", several(TEXT)),
    assumed_crs=Key("assumed_crs", TEXT, optional=True),
    subject=Key("subject", TEXT, optional=True),
    changed_m2=Key("changed_m2", by_name(NUMBER), optional=True),
    forms=Key("forms", by_name(STORED_FORM), optional=True),
)


def _write_run(run: RunRecord) -> Any:
    """A result may be handed on, so no source keeps its credentials."""
    stored = _RUN.write(run)
    sources = {key: stored[key] for key in ("inputs", "settings", "warnings")}
    return stored | all_without_secrets(sources)


STORED_RUN = Codec(_RUN.read, _write_run)
