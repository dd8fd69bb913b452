import pytest
import torch
from cartodiff.cli import main
from cartodiff.core.contract.errors import is_out_of_memory
from command_line import run_here


def test_torch_running_out_of_memory_names_the_remedy(monkeypatch):
    monkeypatch.setattr(main, "run_job", lambda job, listener: torch.empty(2**60, dtype=torch.int8))
    ended = run_here("detect", "--map=a.gpkg", "--after=a.tif", "--out=result")
    assert ended.returncode == 1
    message = ended.stderr.rpartition("Error: ")[2]
    assert "ran out of memory" in message and "a smaller --area" in message


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (RuntimeError("MPS backend out of memory (MPS allocated: 8.90 GB)"), True),
        (RuntimeError("DefaultCPUAllocator: not enough memory: you tried to allocate 9"), True),
        (OSError("[WinError 1455] Die Auslagerungsdatei ist zu klein"), True),
        (RuntimeError("size mismatch for allocations.weight"), False),
    ],
)
def test_the_words_of_other_systems_are_known(error, expected):
    assert is_out_of_memory(error) == expected
