"""What the release's manual names is still there: the API, commands, flags and events."""

import dataclasses
import json
import re
import subprocess
import sys

import pytest
from cartodiff import api
from command_line import run_here
from release import released_names

API, COMMANDS = released_names("api.txt"), released_names("commands.txt")
EVENTS = {
    "progress": API["Progress"],
    "notice": API["Notice"],
    "learning": API["Learning"],
    "finished": API["Finished"],
    "failed": ["message", "details"],
}


def cartodiff(*arguments):
    command = [sys.executable, "-m", "cartodiff", *arguments]
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8")


@pytest.mark.parametrize("name", API)
def test_the_api_has_each_name_with_its_fields(name):
    assert name in api.__all__
    found = getattr(api, name)
    if API[name]:
        fields = [field.name for field in dataclasses.fields(found)]
        assert set(API[name]) <= set(fields)
        assert API[name][0] != "folder" or fields[0] == "folder"


def test_a_listener_hears_progress_and_may_cancel(stored):
    def cancel(event):
        if isinstance(event, api.Progress):
            assert event.stage and 0 <= event.fraction <= 1
            raise api.Cancelled

    with pytest.raises(api.Cancelled):
        api.run(api.RefineJob("land_cover", mmu="0.1ha"), listener=cancel)


def test_a_mistake_has_a_cause_and_a_remedy(tmp_path):
    with pytest.raises(api.UserError) as caught:
        api.run(api.RefineJob(tmp_path))
    assert caught.value.cause and caught.value.remedy


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_its_flags_and_their_choices(command):
    shown = run_here(*command.split(), "--help")
    assert shown.returncode == 0, shown.stderr
    entries = re.findall(r"^ {1,6}(--[\w-]+)(.*(?:\n {7,}.*)*)", shown.stdout, re.MULTILINE)
    offered = {flag: set(re.findall(r"[\w-]+", text)) for flag, text in entries}
    for word in COMMANDS[command]:
        flag, *choices = re.split("[=|]", word)
        assert flag in offered and set(choices) <= offered[flag], word


def test_events_keep_their_fields_and_commands_their_exit_status(stored):
    training = "train --map map.gpkg --image before.tif --network facnn --width 4 --steps 2"
    trained = cartodiff("--events", *training.split(), "--out", "new.onnx")
    refused = cartodiff("--events", "refine", "nowhere")
    assert (trained.returncode, refused.returncode) == (0, 2)
    events = [json.loads(line) for line in (trained.stdout + refused.stdout).splitlines()]
    assert [event["event"] for event in events[-2:]] == ["finished", "failed"]
    for kind, fields in EVENTS.items():
        own = [event for event in events if event["event"] == kind]
        assert own and all(set(fields) <= set(event) for event in own), kind
    assert any(event.get("stage", "").startswith("Learning") for event in events)


def test_serve_takes_a_job_a_line(stored):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([sys.executable, "-m", "cartodiff", "serve"], **pipes) as server:
        for arguments, ending in ((["count", "segments"], "finished"), (["rank"], "failed")):
            print(json.dumps(arguments), file=server.stdin, flush=True)
            kinds = (json.loads(line)["event"] for line in server.stdout)
            assert next(kind for kind in kinds if kind in ("finished", "failed")) == ending
