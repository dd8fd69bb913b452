"""What the plugin and the engine share.

QGIS imports these modules, so they use the standard library alone and run on Python 3.9.
"""

VERSION = "0.2.0"
