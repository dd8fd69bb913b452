"""The inputs that training and detection by segments share."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...alignment.align import ALIGNING, alignment_seconds
from ...contract import kinds
from ...contract.events import Notice
from ...contract.jobs.segments import SegmentsDetectJob, SegmentsJob, SegmentsTrainJob
from ...contract.methods import SEGMENTS
from ...contract.units import Mmu
from ...inference.model import Model
from ...inference.validation import incomplete
from ...inputs.vector_maps import VectorMap, open_footprints
from ...inputs.vectors import PlacedShapes
from ...pipeline.opening import Pair, align_dates, open_pair
from ...reporting import Reporter
from ...results.thresholds import chosen_mmu
from ...tiling.grid import Grid
from ..land_cover.mmu import mmu_without_map
from ..land_cover.scale import Scale
from .objects import LARGEST_PX, Segmenter
from .samples import CHIP_PX

# In imagery finer than the first of these, the default MMU would be a scrap of a roof, and a
# leaning wall a change.
_FINEST_M, _USUAL_M = 0.3, 0.5
# In a card's settings: whether its segments are cut at full resolution.
FULL_RESOLUTION = "full_resolution"


@dataclass(frozen=True)
class SegmentsSources:
    job: SegmentsDetectJob | SegmentsTrainJob
    pair: Pair
    polygons: VectorMap | None

    @property
    def mmu(self) -> Mmu:
        chosen = chosen_mmu(self.job.mmu, self.job.profile)
        return chosen or mmu_without_map(self.pair.grid)

    @property
    def zoom(self) -> float:
        """A model keeps its scale, and the paper takes the pixels as they are."""
        if self.pair.model:
            return self.pair.model.card.zoom
        if self.job.recipe == "paper":
            return 1
        zoom = Scale.for_mmu(self.mmu.in_pixels(self.pair.grid.pixel_area)).zoom
        # Enlarged, polygons would be too large to be judged whole.
        return min(zoom, 1) if self.polygons else zoom

    @property
    def notices(self) -> list[Notice]:
        notices, model = list(self.pair.notices), self.pair.model
        if model and (learnt := model.card.settings.get("objects")) != objects_of(self.job):
            text = f"The model learnt from {learnt}, and now gets {objects_of(self.job)}."
            notices.append(Notice(f"{text} It does best on the kind that it knows."))
        return notices

    @property
    def seconds(self) -> dict[str, float]:
        return {ALIGNING: alignment_seconds(self.pair.grid, 2)}

    def align(self, reporter: Reporter) -> Segmenter:
        job, pair = self.job, self.pair
        before, after = align_dates(job, pair.images, pair.grid, reporter, clouds=pair.clouds)
        polygons = self.polygons
        shapes = PlacedShapes.of(polygons.layer.features, pair.grid.crs) if polygons else None
        full = (
            pair.model.card.settings.get(FULL_RESOLUTION) if pair.model else job.recipe == "paper"
        )
        cutting = job.segmenter, job.segment_on, shapes
        return Segmenter(before, after, *cutting, zoom=self.zoom, full_resolution=bool(full))


def open_sources(
    job: SegmentsDetectJob | SegmentsTrainJob, *, model: str | None
) -> SegmentsSources:
    polygons = (
        open_footprints(job.objects, "layer of objects", encoding=job.encoding, fields=True)
        if job.objects
        else None
    )
    pair = open_pair(job, SEGMENTS, model=model, area=job.area, polygons=polygons)
    if pair.model:
        _check(pair.model)
    elif _finer_than_needed(job, pair.grid):
        coarser = replace(job, resolution=_USUAL_M)
        pair = open_pair(coarser, SEGMENTS, area=job.area, polygons=polygons)
        text = "The imagery is finer than segments need. Set the resolution to keep its detail."
        pair = replace(pair, notices=(*pair.notices, Notice(text)))
    return SegmentsSources(job, pair, polygons)


def _finer_than_needed(job: SegmentsDetectJob | SegmentsTrainJob, grid: Grid) -> bool:
    """Not if the MMU is an area so small that the coarser pixels would be enlarged again."""
    mmu = chosen_mmu(job.mmu, job.profile)
    small = mmu and mmu.unit != "px" and Scale.for_mmu(mmu.in_pixels(_USUAL_M**2)).zoom > 1
    return not job.resolution and not small and round(grid.resolution, 2) < _FINEST_M


def objects_of(job: SegmentsJob) -> str:
    """What a job's objects are, in the words that a model's card keeps."""
    images = "both images" if job.segment_on == "both" else "the earlier image"
    return "polygons" if job.objects else f"{job.segmenter} segments of {images}"


def _check(model: Model) -> None:
    card = model.card
    known = card.legend in (kinds.ANY_CHANGE, kinds.BUILDING_CHANGE)
    if not known or card.patch_px != CHIP_PX or card.halo_px not in range(LARGEST_PX):
        raise incomplete(str(model.path), "Its card is not that of an object-based network.")
