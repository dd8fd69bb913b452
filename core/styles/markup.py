"""The XML of styles and projects: building it, and reading it when a stranger wrote it."""

from __future__ import annotations

from collections.abc import Mapping

# ElementTree only builds here. `parse` reads, and refuses entities.
from xml.etree.ElementTree import TreeBuilder  # nosec B405
from xml.parsers import expat

from ..contract.markup import Element, element, serialise

__all__ = ["Element", "element", "options", "parse", "serialise", "style_document"]

QGIS_VERSION = "3.40.0-Bratislava"


def options(values: Mapping[str, object], **attributes: object) -> Element:
    """A dictionary as QGIS stores one."""
    node = element("Option", type="Map", **attributes)
    for name, value in values.items():
        if isinstance(value, Mapping):
            node.append(options(value, name=name))
        else:
            node.append(element("Option", name=name, value=value, type="QString"))
    return node


def style_document(*parts: Element) -> Element:
    """A QML document that sets a layer's symbology and leaves its other settings alone."""
    return element("qgis", *parts, version=QGIS_VERSION, styleCategories="Symbology")


def parse(document: str | bytes) -> Element:
    """The root of an untrusted document. Raises ValueError if it is broken or defines entities."""

    def refuse(*_: object) -> None:
        raise ValueError("the document defines entities")

    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(document, True)
    except (expat.ExpatError, LookupError) as error:
        raise ValueError(str(error)) from error
    return builder.close()
