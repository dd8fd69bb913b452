"""In QGIS, the release's Processing names are still there, and its result folders open."""

import pytest
from cartodiff.ui.layers.groups import show_result
from cartodiff.ui.review import close_review, open_review
from cartodiff.ui.review.panels.header import set_reviewer
from qgis.core import QgsApplication
from release import METHODS, released_names, unpack_fixtures
from review_desk import column

NAMES = released_names("processing.txt")
ALGORITHMS = sorted({heading.split()[0] for heading in NAMES})


@pytest.mark.parametrize("name", ALGORITHMS)
def test_each_algorithm_has_its_parameters_and_outputs(plugin, name):
    algorithm = QgsApplication.processingRegistry().algorithmById(f"cartodiff:{name}")
    assert algorithm is not None
    parameters = {each.name(): each for each in algorithm.parameterDefinitions()}
    for word in NAMES[f"{name} takes"]:
        parameter, _, choices = word.partition("=")
        assert parameter in parameters
        if choices:
            released = choices.split("|")
            assert parameters[parameter].options()[: len(released)] == released
    assert set(NAMES[f"{name} gives"]) <= {each.name() for each in algorithm.outputDefinitions()}


@pytest.mark.parametrize("method", METHODS)
def test_a_result_opens_as_layers_and_in_the_dock(iface, project, tmp_path, method):
    folder = unpack_fixtures(tmp_path) / method
    show_result(project, folder)
    layers = project.mapLayers().values()
    assert layers and all(layer.isValid() for layer in layers)
    set_reviewer("reviewer-a")
    try:
        verdicts = set(column(open_review(iface, folder), 0))
    finally:
        close_review()
    assert (
        verdicts
        >= {
            "land_cover": {"Real change", "False alarm"},
            "damage": {"No damage", "Minor damage", "Major damage", "Destroyed", "No building"},
            "segments": {"Real change"},
            "buildings": {"Real change", "False alarm"},
        }[method]
    )
