"""QGIS styles and projects, written without QGIS, so that a result opens styled anywhere."""
