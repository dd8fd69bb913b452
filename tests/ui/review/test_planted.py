from cartodiff.core.contract.planted import NOT_LEARNT, Plant, PlantedCheck, write_check
from qgis.PyQt.QtWidgets import QLabel, QTableWidget

PLANTS = (Plant(0, 1, 100, 10, found=True),) * 6 + (Plant(1, 0, 100, 10, found=False),) * 4


def test_a_result_without_the_check_shows_nothing(dock):
    assert not (dock.body.planted.isVisible() or dock.body.planted.button.isVisible())


def test_the_dock_names_a_blind_spot_and_has_the_table(start, scored, no_learning):
    write_check(scored, PlantedCheck(PLANTS))
    dock = start(scored)
    assert dock.body.planted.button.text() == "⚠ 1 blind spot"
    dock.body.planted.button.click()
    view = dock.findChild(QTableWidget)
    said = view.window().findChild(QLabel).text()
    assert said.endswith(
        "found 6 of 10 such changes.\nThis run misses nearly all small changes to forest."
    )
    rows = {view.verticalHeaderItem(n).text(): view.item(n, 0).text() for n in range(5)}
    assert (rows["From grass"], rows["All classes"]) == ("0 of 4", "6 of 10")
    view.window().close()


def test_a_model_that_has_not_learnt_the_map_heads_the_dock(start, scored, no_learning):
    write_check(scored, PlantedCheck(not_learnt="Train for longer."))
    line = start(scored).body.planted
    assert line.isVisible() and line.message.text() == NOT_LEARNT


def test_a_damaged_check_does_not_stop_the_review(start, scored, no_learning):
    (scored / "planted.json").write_text("[]")
    dock = start(scored)
    assert "is damaged" in dock.body.planted.message.text() and dock.changes is not None
