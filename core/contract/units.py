"""Areas, lengths and lists of bands as people type them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

from .errors import UserError

MMU_UNITS = ("px", "m2", "ha")

_SPELLINGS = {
    "px": ("px", "pixel", "pixels"),
    "m2": ("m2", "m^2", "sqm"),
    "ha": ("ha", "hectare", "hectares"),
    "km2": ("km2", "km^2", "sqkm"),
}
_SQUARE_METRES = {"m2": 1.0, "ha": 1e4, "km2": 1e6}
_BANDS_REMEDY = "Write band numbers, counting from 1, such as 3,2,1 or 1-4."


@dataclass(frozen=True)
class Mmu:
    """A minimum mapping unit: the smallest area that is worth reporting."""

    amount: float
    unit: str

    @classmethod
    def parse(cls, text: str) -> Mmu:
        """Read '500px', '500 m²' or '0,5 ha'."""
        remedy = "Write an area with its unit, such as 500px, 50m2 or 0.1ha."
        amount, spelling = _split(text, "minimum mapping unit", remedy)
        for unit, spellings in _SPELLINGS.items():
            if spelling in spellings:
                return cls(amount * 100, "ha") if unit == "km2" else cls(amount, unit)
        raise UserError(f"The minimum mapping unit '{text}' has no known unit.", remedy)

    def in_pixels(self, pixel_area_m2: float) -> float:
        """The area in pixels of the given size, rounded so that whole numbers stay whole."""
        if self.unit == "px":
            return self.amount
        return round(self.amount * _SQUARE_METRES[self.unit] / pixel_area_m2, 6)

    def __str__(self) -> str:
        return f"{self.amount:f}".rstrip("0").rstrip(".") + self.unit


def parse_metres(text: str) -> float:
    """Read a length such as '10', '10 m', '2,5m' or '5km'."""
    remedy = "Write it in metres, such as 10 or 2.5 m."
    amount, spelling = _split(text, "length", remedy)
    if spelling in ("km", "kilometre", "kilometres", "kilometer", "kilometers"):
        return amount * 1000
    if spelling not in ("", "m", "metre", "metres", "meter", "meters"):
        raise UserError(f"The length '{text}' is not in metres.", remedy)
    return amount


def parse_bands(text: str) -> tuple[int, ...]:
    """Read band numbers such as '3,2,1', '3 2 1' or '1-4'."""
    plain = re.sub(r"\s*[-\u2013]\s*", "-", unicodedata.normalize("NFKC", text))
    bands: list[int] = []
    for word in re.findall(r"[^\s,;]+", plain):
        found = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", word)
        if not found:
            raise UserError(f"'{text}' is not a list of bands.", _BANDS_REMEDY)
        first, last = int(found[1]), int(found[2] or found[1])
        step = 1 if last >= first else -1
        bands += range(first, last + step, step)
    check_band_numbers(tuple(bands))
    return tuple(bands)


def check_band_numbers(bands: tuple[int, ...]) -> None:
    if not bands or not all(isinstance(band, int) and band >= 1 for band in bands):
        raise UserError(f"'{','.join(map(str, bands))}' is not a list of bands.", _BANDS_REMEDY)


def describe_area(area_m2: float) -> str:
    """An area in the unit that suits it."""
    if area_m2 < 10:
        return f"{area_m2:.2g} m²"
    if area_m2 < 1e4:
        return f"{area_m2:,.0f} m²"
    return f"{area_m2 / 1e4:,.1f} ha" if area_m2 < 1e7 else f"{area_m2 / 1e6:,.1f} km²"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _split(text: str, what: str, remedy: str) -> tuple[float, str]:
    compact = re.sub(r"\s+", "", unicodedata.normalize("NFKC", text)).lower()
    found = re.fullmatch(r"(\d+(?:[.,]\d*)?|[.,]\d+)([a-z][a-z2^.]*|)", compact)
    if not found:
        raise UserError(f"'{text}' is not a {what}.", remedy)
    number, spelling = found.group(1), found.group(2).replace(".", "")
    # A thousand is 1,000 to some and 1.000 to others. Programs write no trailing zeros.
    if parts := re.fullmatch(r"([1-9]\d{0,2})(?:,(\d{3})|\.(\d00))", number):
        whole, rest = parts[1], parts[2] or parts[3]
        decimal = f"{whole}.{rest}".rstrip("0").rstrip(".")
        raise UserError(
            f"The {what} '{text}' is ambiguous: it may have thousands or decimals.",
            f"Write {whole}{rest} or {decimal}.",
        )
    return float(number.replace(",", ".")), spelling
