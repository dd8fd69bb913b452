"""Giving two dates, and a model, the same bands."""

from __future__ import annotations

from dataclasses import replace

from ..contract.errors import UserError
from .imagery import Image


def pair_bands(after: Image, before: Image) -> tuple[Image, Image]:
    """Both images, with the bands that they are known to share."""
    count = min(after.band_count, before.band_count)
    later, earlier = (_reduced(image, count, "the other date") for image in (after, before))
    if later is None or earlier is None:
        raise UserError(
            f"The earlier image {before.path} has {before.band_count} bands, and the later image "
            f"{after.path} has {after.band_count}.",
            "Choose the bands that they share, in the same order (--bands and --before-bands).",
        )
    if (later.path, later.bands) == (earlier.path, earlier.bands):
        text = "The earlier and the later image are the same, so no change can show between them."
        later = later.with_notice(text, warning=True)
    for one, other in ((later, earlier), (earlier, later)):
        moved = one.bands == one.layout.order != tuple(sorted(one.bands))
        if moved and not other.layout.named and other.bands == other.layout.order:
            return later.with_notice(
                f"The {one.role} names its bands, and is read as red, green and blue. The "
                f"{other.role} does not, and is read in its own order. If that is another, choose "
                "its bands.",
                warning=True,
            ), earlier
    return later, earlier


def fit_bands(image: Image, count: int, model: str) -> Image:
    """The image with as many bands as a model takes."""
    fitted = _reduced(image, count, "the model")
    if fitted is None:
        raise UserError(
            f"The {image.role} {image.path} has {image.band_count} bands, but the model {model} "
            f"was trained on {count}.",
            "Choose the same bands (--bands), or train a model on this image.",
        )
    return fitted


def _reduced(image: Image, count: int, other: str) -> Image | None:
    """Only red, green and blue can be picked out without the user's word."""
    if image.band_count == count:
        return image
    coloured = image.layout.named and image.bands == image.layout.order
    if count == 3 and coloured:
        text = f"Only red, green and blue of the {image.role} are used, as {other} has three bands."
        return replace(image, bands=image.bands[:3]).with_notice(text)
    if count == 1 and (coloured or image.band_count == 3):
        text = f"The {image.role} is read in grey, as {other} has one band."
        return replace(image, bands=image.bands[:3], grey=True).with_notice(text)
    return None
