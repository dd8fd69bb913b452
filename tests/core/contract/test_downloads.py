"""Downloads and bundles, with the engine's own client."""

import socket
import ssl
import zipfile
from urllib.parse import quote

import pytest
from cartodiff.cli.commands import run_job
from cartodiff.core.contract import builds, bundles, downloads, weights
from cartodiff.core.contract.errors import Cancelled, UserError
from cartodiff.core.http_client import get
from servers import CONTENT, LOGIN, Proxy, download_of, office_certificates, serving

THIRD = len(CONTENT) // 3


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(downloads, "PAUSES_S", (0,) * 5)


@pytest.fixture
def server():
    with serving() as running:
        yield running


def fetch(url, folder, on_progress=lambda done: None):
    downloads.fetch([download_of(f"{url}/a.bin")], folder, get, on_progress)
    return (folder / "a.bin").read_bytes()


@pytest.mark.parametrize(
    ("faults", "starts"),
    [
        ([503, 429], [0, 0, 0]),
        (["cut", 503, "redirect", "cut"], [0, THIRD, THIRD, THIRD, 2 * THIRD]),
        (["cut", "no ranges"], [0, THIRD]),
        (["block page"], [0, 20, 0]),
        (["cut", *[503] * 5, "cut", *[503] * 5], [0, *[THIRD] * 6, *[2 * THIRD] * 6]),
    ],
)
def test_a_download_goes_on_where_it_stopped(server, tmp_path, faults, starts):
    server.faults, heard = list(faults), []
    assert fetch(server.url, tmp_path, heard.append) == CONTENT
    assert fetch(server.url, tmp_path) == CONTENT
    assert server.starts == starts and heard[-1] == 1
    assert [path.name for path in tmp_path.iterdir()] == ["a.bin"]


@pytest.mark.parametrize(
    ("fault", "requests", "words"),
    [
        (404, 1, "HTTP 404"),
        (503, 6, "HTTP 503"),
        ("altered", 2, "expected checksum"),
        ("block page", 7, "a proxy may have replaced it"),
    ],
)
def test_a_lasting_fault_is_named_and_gives_no_file(server, tmp_path, fault, requests, words):
    server.faults = [fault] * 20
    with pytest.raises(UserError, match=f"a.bin did not arrive from 127.0.0.1: .*{words}"):
        fetch(server.url, tmp_path)
    assert len(server.starts) == requests and not (tmp_path / "a.bin").exists()


def test_no_server_and_no_address_are_mistakes_and_not_bugs(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for url in (f"http://127.0.0.1:{closed.getsockname()[1]}", "", "http://["):
            with pytest.raises(UserError, match="did not arrive"):
                fetch(url, tmp_path)


def test_a_cancelled_download_is_resumed(server, tmp_path):
    def cancel(done):
        if done:
            raise Cancelled

    with pytest.raises(Cancelled):
        fetch(server.url, tmp_path, cancel)
    assert fetch(server.url, tmp_path) == CONTENT and server.starts[1] > 0


def test_a_proxy_that_inspects_tls_passes_once_it_is_trusted(tmp_path, monkeypatch):
    def as_since_python_3_13(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    usual, (authority, tls) = ssl.create_default_context, office_certificates(tmp_path)
    monkeypatch.setattr(ssl, "create_default_context", as_since_python_3_13)
    with serving(Proxy, scheme="Basic", tls=tls) as proxy:
        login = ":".join(quote(part, "") for part in LOGIN)
        monkeypatch.setenv("https_proxy", proxy.url.replace("//", f"//{login}@"))
        monkeypatch.setenv("no_proxy", "")
        url = f"https://localhost:{proxy.server_port}"
        with pytest.raises(UserError, match="CERTIFICATE_VERIFY_FAILED"):
            fetch(url, tmp_path)
        monkeypatch.setenv("SSL_CERT_FILE", str(authority))
        assert fetch(url, tmp_path) == CONTENT


def test_an_empty_endpoint_means_the_usual_hub(monkeypatch):
    monkeypatch.setenv("HF_ENDPOINT", " ")
    assert weights.RESNET18.url.startswith("https://huggingface.co/timm/")


@pytest.fixture
def bundle(server, tmp_path, monkeypatch):
    """Of a build with one small file, and of weights as small."""
    file = download_of(f"{server.url}/a.bin")
    (tmp_path / "macos.txt").write_text(f"{file.url} {file.size_bytes} {file.sha256}\n")
    monkeypatch.setattr(builds, "LOCKS", tmp_path)
    for name in ("RESNET18", "RESNET50"):
        small = weights.PretrainedWeights(f"timm/{name}", "0", file.sha256, file.size_bytes)
        monkeypatch.setattr(weights, name, small)
    monkeypatch.setenv("HF_ENDPOINT", server.url)
    server.files["model.safetensors"], server.faults = CONTENT, [None, 403]
    job = bundles.BundleJob("macos", str(tmp_path / "für Mac.zip"))
    with pytest.raises(UserError, match="HTTP 403"):
        run_job(job)
    assert run_job(job).output == job.out and len(server.starts) == 4
    return tmp_path / "für Mac.zip"


def test_a_bundle_holds_a_build_and_the_weights(bundle, tmp_path):
    files = [*bundles.build_in(bundle).files, *weights.all_weights()]
    bundles.unpack(bundle, files, tmp_path / "out", lambda done: None)
    assert [path.read_bytes() for path in (tmp_path / "out").iterdir()] == [CONTENT] * 3
    assert not list(tmp_path.glob("*.parts"))


def test_a_bundle_that_is_cut_altered_or_of_another_version_is_refused(bundle, tmp_path):
    (cut := tmp_path / "cut.zip").write_bytes(bundle.read_bytes()[:-100])
    with pytest.raises(UserError, match="no offline bundle, or is damaged"):
        bundles.build_in(cut)
    with pytest.raises(UserError, match="is there, and is no bundle"):
        run_job(bundles.BundleJob("macos", str(cut)))
    with zipfile.ZipFile(altered := tmp_path / "altered.zip", "w") as archive:
        archive.writestr("a.bin", bytes(len(CONTENT)))
    with pytest.raises(UserError, match="has been altered"):
        bundles.unpack(altered, builds.BUILDS["macos"].files, tmp_path / "out", lambda done: None)
    assert not list((tmp_path / "out").iterdir())
    (tmp_path / "macos.txt").write_text("http://127.0.0.1/newer.bin 1 0\n")
    with pytest.raises(UserError, match="holds other files"):
        bundles.build_in(bundle)
