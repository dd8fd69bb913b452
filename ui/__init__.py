"""Everything that a QGIS user sees. Imports only qgis, the standard library and core/contract."""
