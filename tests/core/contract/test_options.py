import ast
import re
from dataclasses import dataclass
from functools import cache

import pytest
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.jobs.commands import COMMANDS, with_labels
from cartodiff.core.contract.jobs.damage import DamageDetectJob
from cartodiff.core.contract.jobs.folders import RefineJob
from cartodiff.core.contract.jobs.land_cover import CheckJob, DetectJob, TrainJob
from cartodiff.core.contract.jobs.review import RankJob
from cartodiff.core.contract.jobs.update import UpdateJob
from cartodiff.core.contract.options import Kind, option
from devtools.tree import ROOT

JOBS = [command.job for command in COMMANDS.values()]
ENGINE = [path for folder in ("core", "models") for path in (ROOT / folder).rglob("*.py")]


@cache
def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


@pytest.mark.parametrize("job", JOBS, ids=list(COMMANDS))
def test_every_option_is_explained_without_a_flag(job):
    for declared in job.options().values():
        assert declared.label and declared.help.endswith(".") and "--" not in declared.tip
        assert not declared.of or declared.of in job.options()
        if not declared.required:
            declared.check(declared.default)


def test_no_message_of_the_engine_spells_a_flag():
    flags = "|".join({name.replace("_", "-") for job in JOBS for name in job.options()})
    spelt = []
    for path in ENGINE:
        nodes = nodes_of(path)
        docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
        texts = (n for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
        found = (n for n in texts if re.search(rf"(?<!var\()--({flags})\b", str(n.value)))
        spelt += [f"{path}:{node.lineno}" for node in found]
    assert not spelt, "Name the option with contract.options.flag."


def test_messages_name_only_options_that_exist():
    calls = (node for path in ENGINE for node in nodes_of(path) if isinstance(node, ast.Call))
    given = (call.args[0] for call in calls if getattr(call.func, "id", "") == "flag")
    named = {argument.value for argument in given if isinstance(argument, ast.Constant)}
    assert named and named <= {name for job in JOBS for name in job.options()}


@pytest.mark.parametrize(
    ("job", "text", "shown"),
    [
        (DetectJob, "Give --map and --class-field.", "Give “Old map” and “Class field”."),
        (TrainJob, "--map is empty.", "“Map” is empty."),
        (DetectJob, "Say so (--unmapped unknown).", "Say so (“Unmapped land”: unknown)."),
        (
            UpdateJob,
            "See --buildings or --class-table.",
            "See “Classes to square” or “Class table”.",
        ),
        (DetectJob, "Run `cartodiff sample --new`.", None),
        (DetectJob, "The map's class 'a --map b' in /x/--map or --map.tif is --odd.", None),
    ],
)
def test_qgis_shows_labels_and_leaves_other_text_alone(job, text, shown):
    assert with_labels(text, job) == (shown or text)


def test_an_amendment_changes_only_what_it_names_whatever_the_order_of_the_bases():
    out, bands = (DamageDetectJob.options()[name] for name in ("out", "bands"))
    assert (out.kind, out.required, bands.of) == (Kind.NEW_FOLDER, True, "after")
    assert CheckJob.options()["out"].label == out.label and not CheckJob.options()["out"].required


def test_one_declaration_gives_a_flag_and_a_check():
    @dataclass(frozen=True)
    class Wider(RefineJob):
        halo_px: int = option(2, Kind.WHOLE, "Halo", "The margin.", limits=(0, 9))

    assert Wider("r", halo_px=3).arguments() == ["refine", "--halo-px=3", "--", "r"]
    with pytest.raises(UserError, match=r"--halo-px is 10\. Give a whole number from 0 to 9"):
        Wider("r", halo_px=10).check()


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (RefineJob("r", threshold=float("nan")), "from 0 to 1"),
        (RefineJob("r", level=()), "Choose from: pixel"),
        (RefineJob(" "), "No place"),
        (RankJob("r", seconds=-1), "from 0 up"),
        (UpdateJob("r", "o.gpkg", snap="2 ft"), "not in metres"),
    ],
)
def test_a_wrong_value_is_refused(job, message):
    with pytest.raises(UserError, match=message):
        job.check()
