"""Matching an image's bands with those of the other date, and with those of a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..contract.errors import UserError
from ..contract.options import flag
from ..contract.products.kinds import (
    ABSENT,
    AUXILIARY,
    COLOURS,
    NIR,
    SWIR1,
    SWIR2,
    UNKNOWN,
    describe_bands,
    stand_ins,
)
from .imagery import Image, with_bands

# What a model that does not name its bands most likely has, by their count.
_USUAL = {4: (*COLOURS, NIR), 6: (*COLOURS, NIR, SWIR1, SWIR2)}
_FEWEST_SHARED = 2


def chosen_alike(before: Image, after: Image) -> Image:
    """The earlier image, where only the later one's bands were chosen."""
    if all(after.kinds) and before.layout.described:
        own = _by_kind(before)
        if all(kind in own for kind in after.kinds):
            return with_bands(before, [own[kind] for kind in after.kinds])
    elif before.layout.count == after.layout.count:
        return with_bands(before, after.bands)
    return before


def pair_bands(after: Image, before: Image, *, for_model: bool = False) -> tuple[Image, Image]:
    """Both images, with the bands that they are known to share. `for_model`, none may be lost."""
    later, earlier = _shared(after, before) or (
        _reduced(image, min(after.band_count, before.band_count), "the other date")
        for image in (after, before)
    )
    if later is None or earlier is None or (for_model and later.band_count != after.band_count):
        raise UserError(
            f"The earlier image {before.path} has {_counted(before)}, and the later image "
            f"{after.path} has {_counted(after)}.",
            f"Set {flag('bands')} and {flag('before_bands')} to the bands that they share, in the "
            "same order.",
        )
    if (later.path, later.bands) == (earlier.path, earlier.bands):
        text = "The earlier and the later image are the same, so no change can show between them."
        later = later.with_notice(text, warning=True)
    if not _agree(later.kinds, earlier.kinds):
        text = (
            f"The bands of the dates do not show the same: {_listed(earlier)} in the earlier "
            f"image, and {_listed(later)} in the later one."
        )
        return later.with_notice(text, warning=True), earlier
    for one, other in ((later, earlier), (earlier, later)):
        moved = not one.chosen and one.bands != tuple(sorted(one.bands))
        if moved and not other.layout.named and not other.chosen:
            return later.with_notice(
                f"The {one.role} names its bands, and is read as red, green and blue. The "
                f"{other.role} does not, and is read in its own order. If that is another, choose "
                "its bands.",
                warning=True,
            ), earlier
    return later, earlier


def fit_bands(image: Image, count: int, model: str, kinds: Sequence[str] | None = None) -> Image:
    """The image with the `count` bands that a model takes, of these `kinds` if it knows them."""
    if not kinds or not any(kinds):
        fitted = _for_unnamed(image, count)
    elif image.band_count == count and (image.chosen or _agree(image.kinds, kinds)):
        fitted = _taken_for(image, kinds)
    elif all(kinds) and any(image.kinds):
        fitted = _picked(image, kinds, model)
    else:
        fitted = _for_unnamed(image, count)
    if fitted is None:
        named = f" ({_joined(kinds)})" if kinds and all(kinds) else ""
        raise UserError(
            f"The {image.role} {image.path} has {_counted(image)}, but the model {model} was "
            f"trained on {count}{named}.",
            f"Choose the same bands with {flag('bands')}, or train a model on this image.",
        )
    return fitted


def _shared(after: Image, before: Image) -> tuple[Image, Image] | None:
    """The bands that both are known to have. None where their order has to serve."""
    if _agree(after.kinds, before.kinds) or (after.chosen and before.chosen):
        return None
    lead, other = (before, after) if before.chosen else (after, before)
    kinds = [kind for kind in dict.fromkeys(lead.kinds) if kind in _by_kind(other)]
    if len(kinds) < min(_FEWEST_SHARED, lead.band_count):
        return None
    # Without all colours, the pictures and the ImageNet weights are of less use.
    doubtful = any(image.layout.named for image in (after, before)) and len(kinds) < len(COLOURS)

    def reduced(image: Image) -> Image:
        own = _by_kind(image)
        shared = image.using([own[kind] for kind in kinds], kinds)
        if set(image.bands) <= set(shared.bands):
            return shared
        text = f"Only {_joined(kinds)} of the {image.role} are used: the dates share no other band."
        return shared.with_notice(text, warning=doubtful)

    return reduced(after), reduced(before)


def _picked(image: Image, kinds: Sequence[str], model: str) -> Image:
    own = _by_kind(image)
    found = {kind: next((k for k in (kind, *stand_ins(kind)) if k in own), "") for kind in kinds}
    if lacking := [kind for kind, other in found.items() if not other]:
        raise UserError(
            f"The model {model} needs bands that the {image.role} {image.path} lacks: "
            f"{_joined(lacking)}.",
            f"Train a model on this image, or say with {flag('bands')} which bands are to serve "
            f"as {_joined(kinds)}.",
        )
    picked = image.using([own[found[kind]] for kind in kinds], kinds)
    if not set(image.bands) <= set(picked.bands):
        used = _joined(list(dict.fromkeys(found.values())))
        text = f"Only {used} of the {image.role} are used, as the model has no others."
        picked = picked.with_notice(text)
    if others := [f"{other} for {kind}" for kind, other in found.items() if other != kind]:
        text = (
            f"The {image.role} lacks some of the model's bands, so similar ones stand in: "
            f"{_joined(others)}. A model that is trained on this sensor would do better."
        )
        picked = picked.with_notice(text, warning=True)
    return picked


def _taken_for(image: Image, kinds: Sequence[str]) -> Image:
    """The image's bands in their order, with a word if nothing confirms that or it seems wrong."""
    unknown = not any(image.kinds) and not image.chosen and len(kinds) > len(COLOURS)
    if unknown or not _agree(image.kinds, kinds):
        text = f"The bands {_listed(image)} of the {image.role} are taken for the model's: "
        image = image.with_notice(f"{text}{_joined([k or '?' for k in kinds])}.", warning=True)
    return image.using(image.bands, kinds) if all(kinds) else image


def _for_unnamed(image: Image, count: int) -> Image | None:
    """For a model that does not say what its bands are."""
    own, plain = _by_kind(image), image.layout.plain_order
    if image.chosen:
        return _reduced(image, count, "the model")
    if len(plain) == count:
        fitted = image.using(plain)
    elif image.band_count != count and set(_USUAL.get(count, [UNKNOWN])) <= own.keys():
        fitted = image.using([own[kind] for kind in _USUAL[count]])
    else:
        return _reduced(image, count, "the model")
    if fitted.bands == image.bands:
        return fitted
    text = f"The model does not name its bands. It gets {_listed(fitted)} of the {image.role}."
    return fitted.with_notice(text, warning=True)


def _reduced(image: Image, count: int, other: str) -> Image | None:
    """Only red, green and blue can be picked out without the user's word."""
    if image.band_count == count:
        return image
    coloured = image.layout.named and image.bands == image.layout.order
    if count == 3 and coloured:
        text = f"Only red, green and blue of the {image.role} are used, as {other} has three bands."
        return image.using(image.bands[:3]).with_notice(text)
    if count == 1 and (coloured or image.band_count == 3):
        text = f"The {image.role} is read in grey, as {other} has one band."
        return replace(image, grey=True).using(image.bands[:3]).with_notice(text)
    return None


def _by_kind(image: Image) -> dict[str, int]:
    """The known bands among those that were chosen, or else among all."""
    if image.chosen:
        pairs = list(zip(image.kinds, image.bands, strict=False))
    else:
        pairs = [(kind, band) for band, kind in enumerate(image.layout.kinds, 1)]
    return {kind: band for kind, band in pairs if kind not in (UNKNOWN, ABSENT, AUXILIARY)}


def _agree(kinds: Sequence[str], others: Sequence[str]) -> bool:
    pairs = zip(kinds, others, strict=False)
    return len(kinds) == len(others) and all(a == b for a, b in pairs if a and b)


def _counted(image: Image) -> str:
    named = f" ({_joined(image.kinds)})" if all(image.kinds) else ""
    return f"{image.band_count} bands{named}"


def _listed(image: Image) -> str:
    return describe_bands(image.bands, image.kinds)


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
