"""Cartodiff finds where a land-cover map is out of date. The Python API is `cartodiff.api`."""

from __future__ import annotations


def classFactory(iface: object) -> object:  # noqa: N802 - the name QGIS looks for
    """Give QGIS the plugin."""
    from .plugin import CartodiffPlugin

    return CartodiffPlugin(iface)
