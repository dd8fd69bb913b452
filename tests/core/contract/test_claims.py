import platform
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from cartodiff.core.contract.claims import (
    SOMEONE,
    TakenError,
    give_back,
    holder,
    last_claim,
    take,
)
from cartodiff.core.contract.errors import UserError


def test_a_result_is_one_person_s_until_it_is_given_back_or_taken_over(tmp_path):
    assert holder(tmp_path) == ""
    take(tmp_path, "reviewer-ä")
    take(tmp_path, "reviewer-ä")
    give_back(tmp_path, "reviewer-b")
    with pytest.raises(TakenError, match="reviewer-ä has") as refused:
        take(tmp_path, "reviewer-b")
    take(tmp_path, "reviewer-b", over=refused.value.claim)
    # Whoever agreed to take it from the first has not agreed to take it from the second.
    with pytest.raises(TakenError, match="reviewer-b has"):
        take(tmp_path, "reviewer-c", over=refused.value.claim)
    give_back(tmp_path, "reviewer-b")
    assert (holder(tmp_path), last_claim(tmp_path).number) == ("", 3)


def test_of_many_who_take_it_at_once_one_gets_it(tmp_path):
    start = threading.Barrier(8)

    def gets_it(name):
        start.wait()
        try:
            take(tmp_path, name)
        except TakenError:
            return None
        return name

    for _ in range(10):
        with ThreadPoolExecutor(8) as pool:
            got = list(filter(None, pool.map(gets_it, "abcdefgh")))
        assert got == [holder(tmp_path)]
        give_back(tmp_path, got[0])


def test_an_outdated_listing_of_a_shared_folder_gives_nobody_a_taken_result(tmp_path, monkeypatch):
    take(tmp_path, "reviewer-a")
    give_back(tmp_path, "reviewer-a")
    take(tmp_path, "reviewer-b")
    monkeypatch.setattr(Path, "iterdir", lambda self: iter(()))
    with pytest.raises(TakenError, match="reviewer-b has"):
        take(tmp_path, "reviewer-c")


def test_the_same_name_on_another_computer_is_asked_too(tmp_path, monkeypatch):
    take(tmp_path, "admin")
    monkeypatch.setattr(platform, "node", lambda: "another computer")
    with pytest.raises(TakenError):
        take(tmp_path, "admin")


def test_a_claim_that_was_cut_short_can_be_taken_over(tmp_path):
    (tmp_path / "claims").mkdir()
    for name in ("000001.json", "Thumbs.db", "000009 - Copy.json"):
        (tmp_path / "claims" / name).touch()
    assert holder(tmp_path) == SOMEONE
    take(tmp_path, "reviewer-a", over=last_claim(tmp_path))
    assert holder(tmp_path) == "reviewer-a"


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "claims").touch()
    with pytest.raises(UserError, match="cannot be written"):
        take(tmp_path, "reviewer-a")
