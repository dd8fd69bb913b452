"""Numbers, dates and file names as the page prints them."""

from __future__ import annotations

import re
from datetime import UTC, datetime

from ..contract.redaction import without_secrets
from ..contract.results import input_name

M2_PER_HA = 1e4
MINUS = "−"


def decimals_for(total_m2: float) -> int:
    """How many decimals of a hectare suit a table with this total."""
    total_ha = total_m2 / M2_PER_HA
    return 3 if 0 < total_ha < 1 else 2 if total_ha < 100 else 1 if total_ha < 1000 else 0


def rough_decimals(total_m2: float) -> int:
    """A sample is far less precise than a count of pixels, and its digits should say so."""
    return decimals_for(10 * total_m2)


def hectares(area_m2: float, decimals: int, *, signed: bool = False) -> str:
    """An area that is not zero never reads as zero."""
    size = abs(area_m2) / M2_PER_HA
    if not size:
        return "0"
    sign = MINUS if area_m2 < 0 else "+" if signed else ""
    if round(size, decimals) == 0:
        return "≈0" if sign else f"<{10**-decimals:.{decimals}f}"
    return f"{sign}{size:,.{decimals}f}"


def number(count: int) -> str:
    return f"{count:,}"


def percent(share: float, decimals: int = 0, *, signed: bool = False) -> str:
    """Only none is 0%, and only all is 100%."""
    size, step = abs(share) * 100, 10**-decimals
    sign = MINUS if share < 0 else "+" if signed and share else ""
    if size and round(size, decimals) == 0:
        return "≈0%" if sign else f"<{step:.{decimals}f}%"
    if size < 100 - 1e-9 and round(size, decimals) == 100:
        return f">{100 - step:.{decimals}f}%"
    return f"{sign}{size:,.{decimals}f}%"


def moment(iso_time: str) -> str:
    try:
        time = datetime.fromisoformat(iso_time).astimezone(UTC)
    except ValueError:
        return iso_time
    return f"{time.day} {time:%B %Y, %H:%M} UTC"


def file_name(source: str) -> str:
    """A report is handed on, so inputs go without their folders, and without any token."""
    if name := input_name(source):
        return name
    path, _, layer = without_secrets(source).partition("|layername=")
    name = re.split(r"[/\\]", path.partition("?")[0].rstrip("/\\"))[-1]
    return f"{name} ({layer})" if layer else name


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1].rstrip() + "…"
