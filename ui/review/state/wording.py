"""The words and colours by which the dock shows verdicts and candidates."""

from __future__ import annotations

from datetime import datetime
from functools import cache

from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor, QFont, QIcon, QPainter, QPixmap, qGray

from ....core.contract import verdicts as words
from ....core.contract.kinds import describe_heights
from ....core.contract.methods import DEFAULT_METHOD, METHODS
from ....core.contract.verdicts import Signed
from .choices import Choice, choice_of
from .items import Item
from .session import ReviewSession

CONFLICT_COLOUR = "#b648d1"
OUTLINE_COLOUR = "#ffe600"
DRAWN_COLOUR = "#ff5ce1"

# In the queue, in place of a level: every polygon that the run saw.
ALL_POLYGONS = "all polygons"

LEVEL_TITLES = {
    words.OBJECT: "Changed objects",
    words.POLYGON: "Changed polygons",
    ALL_POLYGONS: "All polygons",
    words.MAP_ERROR: "Errors in the old map",
    words.BUILDING: "Buildings",
    words.DRAWN: "Drawn by hand",
}


def outline_colour(session: ReviewSession) -> str:
    """Of the current item. Among graded buildings, yellow means minor damage."""
    return "#19e6ff" if session.grading else OUTLINE_COLOUR


def bright(colour: str) -> str:
    """A class's colour for an outline. A forest's own would be lost on the forest."""
    hue, saturation, lightness, _ = QColor(colour).getHslF()
    return str(QColor.fromHslF(hue, saturation, max(lightness, 0.68)).name())


def product(session: ReviewSession | None) -> str:
    """What `update` writes."""
    return (session.method if session else METHODS[DEFAULT_METHOD]).product


def standing(item: Item) -> tuple[str, str] | None:
    """The title and the colour of an item's verdict."""
    if item.in_conflict:
        return "In conflict", CONFLICT_COLOUR
    signed = item.signed
    if signed is None:
        return None
    choice = choice_of(signed.verdict)
    return title_of(choice, item), choice.colour


def title_of(choice: Choice, item: Item) -> str:
    """Where nothing was found, there was no alarm."""
    quiet = choice.verdict == words.FALSE_ALARM and not item.candidate
    return "Map is right" if quiet else choice.title


def describe_share(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def transition(session: ReviewSession, item: Item) -> str:
    """Of a building, it is the model's level, which the grade stands beside."""
    if session.grading:
        return "" if item.fid is None else session.change_name(item.from_class, item.to_class)
    if session.polygons.includes(item):
        return session.change_names(item, session.details(item))
    signed = item.signed
    new = (session.drafts.get(item) or (signed.verdict if signed else item)).to_class
    return session.change_name(item.from_class, new)


def remarks(item: Item) -> str:
    signed = item.signed
    parts = [item.flag and f"⚠ {item.flag}", item.unmatched and "no longer matches"]
    # The height is that under the detected outline.
    reshaped = signed is not None and signed.verdict.outline
    parts += [item.register_id or "", not reshaped and describe_heights(item.height_change_m, None)]
    if signed is not None:
        parts += [
            signed.step.automatic and "automatic",
            signed.verdict.level == words.DRAWN and "drawn",
            bool(signed.verdict.outline) and "reshaped",
            signed.verdict.whole and "whole polygon",
            not signed.step.automatic and signed.verdict.note,
        ]
    return ", ".join(str(part) for part in parts if part)


def signature(session: ReviewSession, signed: Signed) -> str:
    """'Real change to grass: reviewer-a, 2024-05-01 14:00', in local time."""
    verdict = signed.verdict
    text = choice_of(verdict).title
    if verdict.verdict in words.ACCEPTING and not session.grading:
        text += f" ({session.name(verdict.to_class)})"
    return f"{text}: {signed.step.reviewer}, {local_time(signed.step.time)}"


def local_time(iso_time: str) -> str:
    try:
        return datetime.fromisoformat(iso_time).astimezone().strftime("%Y-%m-%d %H:%M")
    except ValueError:
        return iso_time


@cache
def key_cap(key: str, colour: str) -> QIcon:
    """A coloured square, with a key on it if one is given."""
    side = 64
    picture = QPixmap(side, side)
    picture.fill(Qt.GlobalColor.transparent)
    painter, fill = QPainter(picture), QColor(colour)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(fill)
    margin = 2 if key else 8
    painter.drawRoundedRect(QRectF(margin, margin, side - 2 * margin, side - 2 * margin), 12, 12)
    font = QFont()
    font.setPixelSize(46)
    font.setBold(True)
    painter.setFont(font)
    painter.setPen(QColor("black" if qGray(fill.rgb()) > 180 else "white"))
    painter.drawText(picture.rect(), Qt.AlignmentFlag.AlignCenter, key)
    painter.end()
    return QIcon(picture)
