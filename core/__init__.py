"""The headless engine. It imports neither Qt, QGIS nor torch."""
