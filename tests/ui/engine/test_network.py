"""Downloads through QGIS, behind a proxy that wants a login and inspects TLS."""

import time
from pathlib import Path

import pytest
from cartodiff.core.contract import downloads
from cartodiff.core.contract.errors import Cancelled, UserError
from cartodiff.core.contract.events import Finished
from cartodiff.core.contract.jobs.tools import DoctorJob
from cartodiff.ui.engine import run
from cartodiff.ui.engine.environment import child_environment
from cartodiff.ui.engine.network import download
from qgis.core import QgsApplication, QgsAuthCertUtils, QgsNetworkAccessManager, QgsSettings
from qgis.PyQt.QtCore import QTimer
from qgis_desk import engine_python
from servers import CONTENT, LOGIN, Proxy, download_of, office_certificates, serving

# An engine whose job is to load weights. Its own client is of no use, as in one of release 0.1.0.
WANTING = """
import sys
from cartodiff.cli import main
from cartodiff.core.contract.events import Finished
from cartodiff.core.contract.weights import PretrainedWeights
from cartodiff.core.pretrained import cached_weights
from cartodiff.core.reporting import Reporter
sys.modules["httpx2"] = None
weights = PretrainedWeights("timm/small", "0", {file.sha256!r}, {file.size_bytes})
main.run_job = lambda _, hear: Finished("", str(cached_weights(weights, Reporter(hear))), {{}})
main.main()
"""


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(downloads, "PAUSES_S", (0,) * 5)


@pytest.fixture
def use_proxy():
    """As Settings ▸ Options ▸ Network does."""

    def use(port, **more):
        proxy = {"proxyEnabled": True, "proxyType": "HttpProxy", "proxyHost": "127.0.0.1"}
        proxy |= {"proxyPort": str(port), "proxyUser": LOGIN[0], "proxyPassword": LOGIN[1]}
        for name, value in {**proxy, **more}.items():
            QgsSettings().setValue(f"proxy/{name}", value)
        QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()

    yield use
    QgsSettings().remove("proxy")
    QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()


@pytest.fixture
def tls(tmp_path):
    """The proxy's, whose authority is imported under Settings ▸ Options ▸ Authentication."""
    authority, context = office_certificates(tmp_path)
    (certificate,) = QgsAuthCertUtils.certsFromFile(str(authority))
    manager = QgsApplication.authManager()
    assert manager.storeCertAuthority(certificate) and manager.initSslCaches()
    yield context
    manager.removeCertAuthority(certificate)
    manager.initSslCaches()


@pytest.mark.parametrize("scheme", ["Basic", "NTLM"])
def test_a_download_passes_the_proxy_and_resumes(use_proxy, tls, tmp_path, scheme):
    with serving(Proxy, scheme=scheme, tls=tls, faults=["cut", 503, "redirect"]) as proxy:
        use_proxy(proxy.server_port)
        heard, file = [], download_of(f"https://localhost:{proxy.server_port}/a.bin")
        download([file], tmp_path, heard.append)
    assert (tmp_path / "a.bin").read_bytes() == CONTENT
    assert proxy.starts == [0, *[len(CONTENT) // 3] * 3]
    assert heard == sorted(heard) and any(0 < done < 1 for done in heard)


def test_a_certificate_that_qgis_does_not_trust_is_refused(use_proxy, tmp_path):
    with serving(Proxy, scheme="Basic", tls=office_certificates(tmp_path)[1]) as proxy:
        use_proxy(proxy.server_port)
        file = download_of(f"https://localhost:{proxy.server_port}/a.bin")
        with pytest.raises(UserError, match="SSL handshake failed"):
            download([file], tmp_path, lambda done: None)
    assert not proxy.starts


def test_many_files_arrive_while_the_main_thread_is_busy(tmp_path):
    with serving(files={str(n): b"%d" % n for n in range(100)}) as server:
        files = [download_of(f"{server.url}/{n}", data) for n, data in server.files.items()]
        (busy := QTimer()).timeout.connect(lambda: time.sleep(0.02))
        busy.start(0)
        download(files, tmp_path, lambda done: None)
        busy.stop()
    assert all(file.is_in(tmp_path) for file in files)


def test_cancelling_ends_a_download(tmp_path):
    def cancel(done):
        raise Cancelled

    with serving() as server, pytest.raises(Cancelled):
        download([download_of(f"{server.url}/a.bin")], tmp_path, cancel)
    assert not (tmp_path / "a.bin").exists()


def test_qgis_fetches_the_weights_for_the_engine(tmp_path, monkeypatch):
    (script := tmp_path / "engine.py").write_text(WANTING.format(file=download_of("")))
    monkeypatch.setattr(run, "ENGINE_SCRIPT", script)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("HF_HUB_OFFLINE", raising=False)
    with serving(files={"model.safetensors": CONTENT}, faults=[403, "cut"]) as server:
        monkeypatch.setenv("HF_ENDPOINT", server.url)
        python, heard = Path(engine_python()), []
        failed, finished = (
            run.run_job(python, DoctorJob(), heard.append, lambda: False) for _ in range(2)
        )
    assert "HTTP 403" in failed.message and "Settings ▸ Options ▸ Network" in failed.message
    assert finished == Finished("", str(tmp_path / "cartodiff" / "small.safetensors"), {})
    assert (tmp_path / "cartodiff" / "small.safetensors").read_bytes() == CONTENT
    assert any(0 < event.stage_fraction < 1 for event in heard)


def test_the_proxy_is_passed_on_for_imagery_on_the_web(use_proxy):
    use_proxy(3128, proxyUser="office\\a", noProxyUrls=["http://localhost/maps"])
    seen = child_environment()
    assert seen["HTTPS_PROXY"] == seen["http_proxy"]
    assert seen["HTTPS_PROXY"].split("@") == ["http://office%5Ca:p%40ss%3Aword", "127.0.0.1:3128"]
    assert seen["no_proxy"] == "localhost"
