"""Satellite products as they are delivered. The engine and QGIS read them through the same VRT."""
