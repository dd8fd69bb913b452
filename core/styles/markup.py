"""The XML of styles and projects: building it, and reading it when a stranger wrote it."""

from __future__ import annotations

import re
from collections.abc import Mapping

# ElementTree only builds and writes here. `parse` reads, and refuses entities.
from xml.etree.ElementTree import Element, TreeBuilder, indent, tostring  # nosec B405
from xml.parsers import expat

__all__ = ["Element", "element", "options", "parse", "serialise", "style_document"]

QGIS_VERSION = "3.40.0-Bratislava"

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def element(tag: str, /, *content: Element | str, **attributes: object) -> Element:
    """An element with children or text. A final underscore is dropped: `class_` is `class`."""
    node = Element(tag, {k.removesuffix("_"): _text(v) for k, v in attributes.items()})
    for part in content:
        if isinstance(part, str):
            node.text = _text(part)
        else:
            node.append(part)
    return node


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


def serialise(root: Element) -> str:
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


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


def _text(value: object) -> str:
    return _NOT_XML.sub("\ufffd", str(value))
