import hashlib
from pathlib import Path

from devtools.security import secrets, unsafe_code
from devtools.tree import ROOT, product_modules, shipped_files


def test_bandit_would_not_block_the_zip():
    found = unsafe_code(ROOT, product_modules())
    assert not found, "\n".join(found)


def test_detect_secrets_would_not_block_the_zip():
    found = secrets(ROOT, shipped_files())
    assert not found, "\n".join(found)


def test_unsafe_code_is_found_even_when_waived(tmp_path):
    lines = [
        "import pickle, subprocess",
        "subprocess.run(['/bin/ls'])",
        "pickle.loads(data)  # nosec",
        "eval(text)",
        "subprocess.run(text, shell=True)",
    ]
    (tmp_path / "module.py").write_text("\n".join(lines))
    found = unsafe_code(tmp_path, [Path("module.py")])
    assert [line.split()[1] for line in found] == ["B301", "B307", "B602"]


def test_a_checksum_counts_as_a_secret_until_it_is_marked(tmp_path):
    line = f'CHECKSUM = "{hashlib.sha256(b"weights").hexdigest()}"'
    (tmp_path / "bare.py").write_text(line)
    (tmp_path / "marked.py").write_text(f"{line}  # pragma: allowlist secret")
    found = secrets(tmp_path, [Path("bare.py"), Path("marked.py")])
    assert found == ["bare.py:1: Hex High Entropy String"]
