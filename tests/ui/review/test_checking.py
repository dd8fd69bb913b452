"""The second person's check, in the dock."""

from cartodiff.core.contract.checks import Agreement, read_checks
from cartodiff.core.contract.verdicts_log import log_files
from cartodiff.ui.review.panels.header import CHANGES_TAB, CHECK_TAB
from qgis.PyQt.QtWidgets import QLabel
from review_desk import answer_popup, class_key, press


def test_a_second_person_judges_a_share_blind_and_sees_where_they_differ(dock, start, scored):
    press(dock, "131")
    assert not dock.body.header.tabs.isTabVisible(CHECK_TAB)
    logs = {path: path.read_bytes() for path in log_files(scored)}

    dock = start(scored, "reviewer-b")
    page, tabs = dock.body.check, dock.body.header.tabs
    assert tabs.isTabVisible(CHECK_TAB)
    tabs.setCurrentIndex(CHECK_TAB)
    assert page.left.text() == "1 of 1 left"
    page.percent.setValue(100)
    dock.body.setFocus()
    press(dock, "4Z")
    while page.case is not None:
        shown = " ".join(each.text() for each in dock.findChildren(QLabel) if each.isVisible())
        assert "reviewer-a" not in shown
        assert "→" not in shown
        assert len(dock.body.panes.marks) == 1
        answer_popup(class_key(dock, "grass" if "has forest" in shown else "forest"))
        press(dock, "1")

    assert page.title.text() == "Agreed on 2 of 3."
    assert Agreement.of(read_checks(scored)).pairs["false alarm", "real change"] == 1
    assert {path: path.read_bytes() for path in log_files(scored)} == logs
    page.differences.click()
    assert tabs.currentIndex() == CHANGES_TAB
    assert round(dock.body.overview.current.area_m2) == 100
