"""What a band sees, by names that all sensors share. Models store these names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

UNKNOWN = ""
RED, GREEN, BLUE, NIR, NARROW_NIR = "red", "green", "blue", "nir", "nir2"
SWIR1, SWIR2 = "swir1", "swir2"
COLOURS = (RED, GREEN, BLUE)
# A number that a product's bands skip, and a layer that is no measurement, such as a quality flag.
ABSENT, AUXILIARY = "absent", "auxiliary"
# These are used only if the user chooses them. The first three see little but the atmosphere.
LEFT_OUT = ("aerosol", "vapour", "cirrus", AUXILIARY, ABSENT)


@dataclass(frozen=True)
class _Kind:
    """`words` is sought in a name's words and numbers, in lower case, joined by spaces."""

    words: str
    span_nm: tuple[int, int] | None = None
    # The most similar bands, for a model that needs this one where an image lacks it.
    stand_ins: tuple[str, ...] = ()


# The first that matches counts.
_KINDS = {
    ABSENT: _Kind(r"^absent$"),
    AUXILIARY: _Kind(r"^(aot|wvp|cld|snw|scl|tci|msk|qa|sr qa|st b|fmask|udm|data ?mask)\b"),
    "coastal": _Kind(r"coastal|(deep|ultra) blue", (420, 455), (BLUE,)),
    "aerosol": _Kind(r"aerosol"),
    "vapour": _Kind(r"vapou?r|\bnir 0?9\b", (930, 965)),
    "cirrus": _Kind(r"cirrus", (1350, 1400)),
    SWIR2: _Kind(r"(swir|short ?wave (infra ?red|ir)) (2|22)\b", (2050, 2350)),
    SWIR1: _Kind(r"swir|short ?wave", (1550, 1750)),
    "rededge3": _Kind(r"(red ?edge|\bre) 3\b", (765, 795), (NIR,)),
    "rededge2": _Kind(r"(red ?edge|\bre) 2\b", (735, 755), ("rededge3", NIR)),
    "rededge1": _Kind(r"red ?edge|^re( 1)?$", (695, 730), (RED,)),
    NARROW_NIR: _Kind(r"narrow n|\bnir (narrow|0?8|2)\b", (855, 915), (NIR,)),
    "thermal": _Kind(r"thermal|\blwir\b"),
    NIR: _Kind(r"\bnir\b|near ?(infra|ir\b)|^(infra ?red|ir)$", (800, 850)),
    "pan": _Kind(r"\bpan(chromatic)?\b"),
    "green1": _Kind(r"\bgreen (i|05)\b", (522, 536), (GREEN,)),
    "yellow": _Kind(r"\byellow\b", (595, 620), (RED,)),
    RED: _Kind(r"(?<!infra )\bred\b|^r$", (625, 690)),
    GREEN: _Kind(r"\bgreen\b|^g$", (537, 580)),
    BLUE: _Kind(r"\bblue\b|^b$", (456, 510)),
}
_WAVELENGTH = re.compile(r"(\d+(?:\.\d+)?) ?(?:(nm|nanomet)|[uµμ]m\b|micro)", re.IGNORECASE)
_RANGE = re.compile(r"\d ?(-|–|to) ?[\d.]+ ?([nuµμ]m|nano|micro)", re.IGNORECASE)


def kinds_named(names: Sequence[str]) -> tuple[str, ...]:
    """By a word such as 'Red', or else by a wavelength such as '665 nm'.

    Of several bands of one kind, that nearest to its middle is taken, and the others are unknown.
    """
    found = [_kind_in(name) for name in names]
    if len(found) > 1 and len({kind for kind, _ in found}) == 1:
        return (UNKNOWN,) * len(found)  # The word is part of a title, such as Green Bay.
    kinds = []
    for at, (kind, _) in enumerate(found):
        best = min((off, other) for other, (own, off) in enumerate(found) if own == kind)[1]
        kinds.append(kind if at == best or kind in (ABSENT, AUXILIARY) else UNKNOWN)
    return with_one_nir(kinds)


def with_one_nir(kinds: Sequence[str]) -> tuple[str, ...]:
    """A narrow near-infrared band is simply the near-infrared where there is no other."""
    return tuple(NIR if kind == NARROW_NIR and NIR not in kinds else kind for kind in kinds)


def stand_ins(kind: str) -> tuple[str, ...]:
    return _KINDS[kind].stand_ins if kind in _KINDS else ()


def describe_bands(numbers: Sequence[int], kinds: Sequence[str]) -> str:
    """'4 red, 3 green, 2 blue, 7'."""
    return ", ".join(f"{number} {kind}".strip() for number, kind in zip(numbers, kinds))


def describe_delivered(image: Mapping[str, Any]) -> str:
    """Of an image in a check's figures. Empty if it does not describe its bands."""
    if not image["band_kinds"]:
        return ""
    bands = f"bands {describe_bands(image['bands'], image['band_kinds'])}"
    clouds = image["cloud_mask"] and f"clouds masked by {image['cloud_mask']}"
    return "; ".join(filter(None, [image["product"], bands, clouds]))


def _kind_in(name: str) -> tuple[str, float]:
    """The kind, and how far the band lies from its middle."""
    if name in _KINDS:
        return name, 0
    words = " ".join(re.findall(r"[a-z]+|\d+", name.lower()))
    for kind, known in _KINDS.items():
        if re.search(known.words, words):
            return kind, 0
    stated = None if _RANGE.search(name) else _WAVELENGTH.search(name)
    length_nm = float(stated[1]) * (1 if stated[2] else 1000) if stated else 0
    for kind, known in _KINDS.items():
        if known.span_nm and known.span_nm[0] <= length_nm <= known.span_nm[1]:
            return kind, abs(length_nm - sum(known.span_nm) / 2)
    return UNKNOWN, 0
