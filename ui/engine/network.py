"""Downloads through QGIS's network stack, and so with its proxy, logins and certificates."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from qgis.core import QgsNetworkAccessManager
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop, QObject, QThread, QTimer, QUrl
from qgis.PyQt.QtNetwork import QNetworkReply, QNetworkRequest

from ...core.contract.downloads import Get, OnProgress, PinnedFile, fetch
from ...core.contract.errors import Cancelled
from ...core.contract.events import Listener, Progress
from .child import IsCancelled

T = TypeVar("T")
Made = TypeVar("Made", bound=QObject)

CHECK_PROXY = "Check the connection, and the proxy under Settings ▸ Options ▸ Network."

_POLL_MS = 100


def download(files: Sequence[PinnedFile], folder: Path, on_progress: OnProgress) -> None:
    with_network(lambda get: fetch(files, folder, get, on_progress))


def with_network(work: Callable[[Get], T]) -> T:
    """Blocks while a new thread does the work. An old one keeps the proxy that it first saw."""
    results: list[T] = []
    errors: list[BaseException] = []

    class Downloader(QThread):
        def run(self) -> None:
            try:
                results.append(work(_get))
            except BaseException as error:
                errors.append(error)

    thread, loop = Downloader(), QEventLoop()
    # Events must go on, as this may be the main thread, which asks for a proxy's password.
    thread.finished.connect(loop.quit)
    thread.start()
    loop.exec()
    thread.wait()
    if errors:
        raise errors[0]
    return results[0]


def reporting(
    stage: str, listener: Listener, is_cancelled: IsCancelled, start: float = 0.0, end: float = 1.0
) -> OnProgress:
    """For a stage that is the part of a job from `start` to `end`."""
    last = -1.0

    def on_progress(done: float) -> None:
        nonlocal last
        if is_cancelled():
            raise Cancelled
        if abs(done - last) >= 0.002:
            last = done
            listener(Progress(stage, done, start + done * (end - start)))

    return on_progress


def _get(url: str, headers: dict[str, str]) -> Generator[tuple[int, bytes], None, None]:
    request, attribute = QNetworkRequest(QUrl(url)), QNetworkRequest.Attribute
    for name, value in headers.items():
        request.setRawHeader(name.encode(), value.encode())
    redirects = QNetworkRequest.RedirectPolicy.NoLessSafeRedirectPolicy
    request.setAttribute(attribute.RedirectPolicyAttribute, redirects)
    # Gigabytes would push the user's map tiles out of QGIS's cache.
    request.setAttribute(attribute.CacheSaveControlAttribute, False)
    uncached = QNetworkRequest.CacheLoadControl.AlwaysNetwork
    request.setAttribute(attribute.CacheLoadControlAttribute, uncached)
    manager = _unwatched(QgsNetworkAccessManager.instance())
    reply, loop, timer = _unwatched(manager.get(request)), QEventLoop(), QTimer()
    for signal in (reply.readyRead, reply.finished, timer.timeout):
        signal.connect(loop.quit)
    timer.start(_POLL_MS)
    try:
        while True:
            finished = reply.isFinished()
            piece = bytes(reply.readAll()) if reply.bytesAvailable() else b""
            status = reply.attribute(attribute.HttpStatusCodeAttribute) or 0
            # Until the end, another status may be that of a redirect or of a proxy's challenge.
            yield (status, piece) if finished or 200 <= status < 300 else (0, b"")
            if finished:
                break
            loop.exec()
        if reply.error() != QNetworkReply.NetworkError.NoError:
            raise ConnectionError(reply.errorString())
    finally:
        timer.stop()
        reply.abort()
        sip.delete(reply)


def _unwatched(made: Made) -> Made:
    """Keep PyQt from hearing of its end. It would hear late, on the main thread, and then take
    whatever has been made at the same address for deleted.
    """
    with suppress(TypeError):
        made.destroyed.disconnect()
    return made
