"""What the check before a run has understood."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsMapLayer
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QHeaderView,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from ...core.contract.builds import describe_size
from ...core.contract.events import describe_duration
from ...core.contract.legend import LandClass
from ...core.contract.products.kinds import describe_delivered
from ...core.contract.units import describe_area
from ..forms.classes import class_title, swatch
from ..forms.fields import Page, fill_column, form_in, plain_label

_DATES = {"before": "Earlier image", "after": "Later image"}
_MOST_ROWS = 10


class FindingsDialog(QDialog):
    """Accepted if the user wants to start the detection."""

    def __init__(self, parent: QWidget, figures: dict[str, Any], old_map: QgsMapLayer) -> None:
        super().__init__(parent)
        self.setWindowTitle("Cartodiff — Check")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.facts = describe_findings(figures)
        self.classes = _class_table(figures)
        page, facts = Page(), QWidget()
        form = form_in(facts)
        form.setContentsMargins(0, 0, 0, 6)
        form.setHorizontalSpacing(14)
        for title, text in self.facts.items():
            form.addRow(plain_label(title, wrap=False, quiet=True), plain_label(text))
        for part in (facts, self.classes, *map(plain_label, figures["notices"])):
            page.add(part)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        buttons.addButton("Detect Changes", QDialogButtonBox.ButtonRole.AcceptRole)
        faulty = sorted({number for ids in figures["flaws"].values() for number in ids})
        if faulty:
            select = buttons.addButton(
                "Select Geometry Errors", QDialogButtonBox.ButtonRole.ResetRole
            )
            select.setAutoDefault(False)
            select.clicked.connect(lambda: old_map.selectByIds(faulty))
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        fill_column(self, page, buttons, grow=page)
        page.fit_window()


def describe_findings(figures: dict[str, Any]) -> dict[str, str]:
    grid, overlap = figures["grid"], figures["overlap"]
    images = {
        title: _describe_image(figures["images"][date])
        for date, title in _DATES.items()
        if figures["images"].get(date)
    }
    device = "the processor" if figures["device"] == "cpu" else "the graphics card"
    return {
        **images,
        "Working grid": (
            f"{grid['width']:,} × {grid['height']:,} pixels of {grid['resolution_m']:.3g} m in "
            f"{grid['crs']} ({describe_area(grid['area_m2'])})"
        ),
        "Minimum mapping unit": f"{grid['mmu_px']:,.0f} pixels, or {describe_area(grid['mmu_m2'])}"
        + (", chosen for this map" if grid["mmu_automatic"] else ""),
        "Overlap": (
            f"{overlap['map']:.0%} of the map's extent, of which {overlap['observed']:.0%} has "
            "a class and imagery"
        ),
        "Unmapped land": f"{1 - overlap['mapped']:.0%}, taken as {figures['unmapped']}",
        "Estimate": (
            f"about {describe_duration(figures['seconds'])} on {device}, "
            f"and {describe_size(max(figures['disk_bytes'], 1e6))} of disk"
        ),
    }


def _describe_image(image: dict[str, Any]) -> str:
    bands = ", ".join(map(str, image["bands"]))
    used = f"band{'s' * (len(image['bands']) > 1)} {bands} of {image['file_bands']}"
    pixels = f"{image['data_type']}, {image['resolution_m']:.3g} m, {image['crs']}"
    return f"{Path(image['path']).name}: {describe_delivered(image) or used}; {pixels}"


def _class_table(figures: dict[str, Any]) -> QTreeWidget:
    table, classes = QTreeWidget(), figures["classes"]
    table.setRootIsDecorated(False)
    table.setHeaderLabels(["Class", "In the model" if figures["model_classes"] else "", "Area"])
    right = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
    table.headerItem().setTextAlignment(2, right)
    for found in sorted(classes, key=lambda found: -found["area_m2"]):
        title = class_title(LandClass(found["value"], found["name"], found["colour"]))
        matched = ", ".join(found["model_classes"]) if figures["model_classes"] else ""
        note = matched if found["checked"] else "not checked"
        item = QTreeWidgetItem(table, [title, note, describe_area(found["area_m2"])])
        item.setIcon(0, swatch(found["colour"]))
        item.setTextAlignment(2, right)
    notes = (table.topLevelItem(row).text(1) for row in range(len(classes)))
    table.setColumnHidden(1, not any(notes))
    table.header().setStretchLastSection(False)
    table.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
    rows = min(len(classes), _MOST_ROWS) + 0.4
    table.setFixedHeight(round(table.header().sizeHint().height() + rows * table.sizeHintForRow(0)))
    return table
