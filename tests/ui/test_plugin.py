"""Loading and unloading."""

from qgis.core import QgsApplication


def test_unloading_undoes_everything(plugin, iface):
    assert iface.toolbar.actions()
    plugin.open("detect")
    plugin.unload()
    assert not iface.menu.actions()
    assert not iface.toolbar.actions()
    assert QgsApplication.processingRegistry().providerById("cartodiff") is None
