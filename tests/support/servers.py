"""A file server and a proxy on loopback, which misbehave as real ones do."""

import base64
import hashlib
import ssl
import struct
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from cartodiff.core.contract.downloads import PinnedFile

CONTENT = hashlib.shake_128(b"weights").digest(300_000)
LOGIN = "office", "p@ss:word"
# The server's challenge: no target, Unicode and NTLM, and eight bytes to answer.
_CHALLENGE = b"NTLMSSP\0" + struct.pack("<IHHII", 2, 0, 0, 48, 0x201) + b"12345678" + bytes(16)


def download_of(url, content=CONTENT):
    name = url.rpartition("/")[2]
    return PinnedFile(name, url, hashlib.sha256(content).hexdigest(), len(content))


class Files(BaseHTTPRequestHandler):
    """Serves `server.files` by name. Each request takes the next of `server.faults`, if any."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server, name = self.server, unquote(urlsplit(self.path).path.rpartition("/")[2])
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        server.starts.append(start)
        fault = server.faults.pop(0) if server.faults else None
        content = server.files.get(name)
        if isinstance(fault, int) or content is None:
            return self.answer(fault or 404, b"No.")
        if fault == "redirect":
            return self.answer(302, b"Moved.", {"Location": f"/cdn/{name}"})
        if fault in ("no ranges", "block page", "altered"):
            bodies = {"block page": b"<html>Blocked</html>", "altered": bytes(len(content))}
            return self.answer(200, bodies.get(fault, content))
        span = {"Content-Range": f"bytes {start}-{len(content) - 1}/{len(content)}"}
        sent = len(content) // 3 if fault == "cut" else None
        return self.answer(206 if start else 200, content[start:], span if start else {}, sent)

    def answer(self, status, body, headers=(), sent=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[:sent])
        self.close_connection = sent is not None

    def handle(self):
        with suppress(OSError):
            super().handle()

    def log_message(self, *_):
        pass


class Proxy(Files):
    """Wants the login by `server.scheme`, opens TLS with `server.tls`, and answers by itself."""

    def do_CONNECT(self):
        scheme, _, token = self.headers.get("Proxy-Authorization", "").partition(" ")
        given = base64.b64decode(token) if scheme == self.server.scheme else b""
        if given.startswith(b"NTLMSSP\0\x01"):
            challenge = f"NTLM {base64.b64encode(_CHALLENGE).decode()}"
            return self.answer(407, b"", {"Proxy-Authenticate": challenge})
        if given != ":".join(LOGIN).encode() and LOGIN[0].encode("utf-16-le") not in given:
            offer = {"Basic": 'Basic realm="office"', "NTLM": "NTLM"}[self.server.scheme]
            return self.answer(407, b"", {"Proxy-Authenticate": offer})
        self.wfile.write(b"HTTP/1.1 200 Connection established\r\n\r\n")
        self.close_connection = True
        with self.server.tls.wrap_socket(self.connection, server_side=True) as inner:
            return Files(inner, self.client_address, self.server)


@contextmanager
def serving(handler=Files, **settings):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        own = {"files": {"a.bin": CONTENT}, "faults": [], "starts": []}
        vars(server).update(own, url=f"http://127.0.0.1:{server.server_port}", **settings)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def office_certificates(folder):
    """An authority's file and a context for `localhost`, too lax for Python 3.13's rules."""
    new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    new += ["-nodes", "-days", "2", "-config", "/dev/null", "-addext"]
    authority = "basicConstraints=CA:TRUE -subj /CN=Office -keyout ca.key -out ca.pem"
    host = "subjectAltName=DNS:localhost -subj /CN=localhost -keyout host.key -out host.pem"
    for options in (authority, f"{host} -CA ca.pem -CAkey ca.key"):
        subprocess.run([*new, *options.split()], cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "host.pem", folder / "host.key")
    return folder / "ca.pem", context
