"""The HTTP client outside QGIS. It takes the system's proxy and certificates."""

from __future__ import annotations

import ssl
from collections.abc import Generator

_TIMEOUT_S = 20


def get(url: str, headers: dict[str, str]) -> Generator[tuple[int, bytes], None, None]:
    # Late, as an engine that release 0.1.0 set up lacks it. There, QGIS downloads.
    import httpx2

    try:
        trust = httpx2.create_ssl_context()
        # Python 3.13 added this, and it rejects the certificates of most TLS-inspecting proxies.
        trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
        with httpx2.stream(
            "GET", url, headers=headers, verify=trust, timeout=_TIMEOUT_S, follow_redirects=True
        ) as response:
            yield response.status_code, b""
            for piece in response.iter_bytes():
                yield response.status_code, piece
    # A proxy's address that is not valid is a ValueError, and SOCKS is an ImportError.
    except (httpx2.HTTPError, httpx2.InvalidURL, OSError, ValueError, ImportError) as error:
        raise ConnectionError(str(error) or type(error).__name__) from error
