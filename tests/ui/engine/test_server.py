"""The engine that stays alive."""

import os
import signal

import pytest
from cartodiff.core.contract.events import Failed
from cartodiff.core.contract.jobs.folders import CountJob
from cartodiff.ui.engine.server import EngineServer
from qgis.PyQt.QtCore import QProcess
from qgis_desk import wait_until


@pytest.fixture
def server():
    started = EngineServer()
    yield started
    started.stop()


def test_a_waiting_question_gives_way_to_a_newer_one(server, scored):
    answers = []
    for mmu in ("20m2", "50m2", "60m2", "200m2"):
        server.ask(CountJob(str(scored), mmu=mmu), answers.append)
    wait_until(lambda: not server.busy)
    assert [answer.figures["objects"] for answer in answers] == [3, 1]


def test_a_crash_is_answered_and_the_next_question_starts_afresh(server, scored):
    answers = []
    server.ask(CountJob(str(scored)), answers.append)
    os.kill(server.findChild(QProcess).processId(), signal.SIGTERM)
    wait_until(lambda: answers)
    server.ask(CountJob(str(scored)), answers.append)
    wait_until(lambda: not server.busy)
    assert isinstance(answers[0], Failed)
    assert "stopped unexpectedly" in answers[0].message
    assert answers[1].figures["objects"] == 3


def test_stopping_leaves_no_process(server, scored):
    server.ask(CountJob(str(scored)), pytest.fail)
    pid = server.findChild(QProcess).processId()
    server.stop()
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_a_missing_engine_is_an_answer(server, project, monkeypatch):
    monkeypatch.delenv("CARTODIFF_PYTHON")
    answers = []
    server.ask(CountJob("anywhere"), answers.append)
    assert "not set up" in answers[0].message
