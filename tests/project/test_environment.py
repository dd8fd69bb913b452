"""What the scripts ask pip to do. pip itself never runs here."""

import sys

import pytest
from devtools import environment


@pytest.fixture
def pip(monkeypatch, tmp_path):
    """Record pip's command lines, and fail those for which `pip.fails` is true."""

    def pip(command, **_):
        line = " ".join(map(str, command))
        if " install " in line:
            pip.calls.append(line)
        return int(pip.fails(line))

    pip.calls, pip.fails = [], lambda line: False
    monkeypatch.setattr(environment, "run", pip)
    monkeypatch.setattr(environment, "require", pip)
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(environment.platform, "machine", lambda: "x86_64")
    monkeypatch.setattr(environment.shutil, "which", lambda name: None)
    monkeypatch.setattr(environment, "LOCK", tmp_path / "lock")
    environment.LOCK.write_text("torch==2.0.0\n")
    monkeypatch.setenv("CARTODIFF_VENV", str(tmp_path / "venv"))
    monkeypatch.delenv("CARTODIFF_TORCH", raising=False)
    monkeypatch.delenv("CI", raising=False)
    return pip


def test_an_environment_is_reused_until_more_is_needed_or_the_lock_changes(pip):
    def installs(*, dev):
        pip.calls.clear()
        environment.prepare(dev=dev)
        return bool(pip.calls)

    assert [installs(dev=dev) for dev in (False, False, True, True, False)] == [1, 0, 1, 0, 0]
    environment.LOCK.write_text("torch==2.0.1\n")
    assert installs(dev=False)


def test_cpu_torch_comes_from_pytorchs_index_only_when_pips_own_lacks_it(pip):
    environment.install_cpu_torch("python")
    assert len(pip.calls) == 1
    assert pip.calls[0].endswith("torch==2.0.0+cpu")
    pip.fails = lambda line: "--index-url" not in line
    environment.install_cpu_torch("python")
    assert pip.calls[-1].endswith(environment.TORCH_CPU_INDEX)


def test_a_machine_with_an_nvidia_driver_keeps_the_default_torch(pip, monkeypatch):
    monkeypatch.setattr(environment.shutil, "which", lambda name: name)
    environment.install_cpu_torch("python")
    assert not pip.calls


def test_a_lock_that_does_not_install_is_dropped_loudly_but_never_in_ci(pip, monkeypatch, capsys):
    pip.fails = lambda line: "--constraint" in line
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setenv("CI", "true")
        environment.prepare(dev=False)
    environment.prepare(dev=False)
    assert "--constraint" not in pip.calls[-1]
    assert "Trying the newest versions" in capsys.readouterr().err


def test_a_folder_of_other_files_is_never_cleared(tmp_path):
    (tmp_path / "thesis.txt").touch()
    with pytest.raises(SystemExit, match="not a virtual environment"):
        environment.create(tmp_path)
    assert (tmp_path / "thesis.txt").exists()
