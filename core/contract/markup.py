"""Building XML, in which any text stays text."""

from __future__ import annotations

import re

# ElementTree only builds and writes here.
from xml.etree.ElementTree import Element, indent, tostring  # nosec B405

__all__ = ["Element", "element", "serialise"]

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


def serialise(root: Element) -> str:
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def _text(value: object) -> str:
    return _NOT_XML.sub("\ufffd", str(value))
