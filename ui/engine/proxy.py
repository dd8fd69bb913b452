"""QGIS's proxy, as the environment variables that pip and the engine understand."""

from __future__ import annotations

from urllib.parse import quote, urlsplit

from qgis.core import QgsApplication, QgsSettings
from qgis.PyQt.QtNetwork import QNetworkProxy

from ...core.contract.errors import UserError

_SOCKS = "Socks5Proxy"
# DefaultProxy means the system's, which Python finds by itself.
_HTTP = ("HttpProxy", "HttpCachingProxy")


def proxy_variables() -> dict[str, str]:
    if _kind() not in _HTTP or not _setting("proxyHost"):
        return {}
    proxy = QNetworkProxy()
    proxy.setUser(_setting("proxyUser"))
    proxy.setPassword(_setting("proxyPassword"))
    if _setting("authcfg"):
        QgsApplication.authManager().updateNetworkProxy(proxy, _setting("authcfg"))
    login = f"{quote(proxy.user(), '')}:{quote(proxy.password(), '')}@" if proxy.user() else ""
    host, port = _setting("proxyHost").rpartition("://")[2].strip("/"), _setting("proxyPort")
    url = f"http://{login}{host}:{port}" if port else f"http://{login}{host}"
    variables = {"http_proxy": url, "https_proxy": url}
    exempt = QgsSettings().value("proxy/noProxyUrls", []) or []
    hosts = map(_host, [exempt] if isinstance(exempt, str) else exempt)
    if listed := ",".join(filter(None, hosts)):
        variables["no_proxy"] = listed
    return {**variables, **{name.upper(): value for name, value in variables.items()}}


def check_proxy() -> None:
    """Refuse to go around a proxy that pip cannot use."""
    if _kind() == _SOCKS:
        raise UserError(
            "QGIS is set to use a SOCKS proxy, through which the libraries cannot be downloaded.",
            "Choose an HTTP proxy under Settings ▸ Options ▸ Network, or use a folder of wheels.",
        )


def _kind() -> str:
    enabled = QgsSettings().value("proxy/proxyEnabled", False, type=bool)
    return _setting("proxyType") if enabled else ""


def _setting(name: str) -> str:
    return str(QgsSettings().value(f"proxy/{name}", "", type=str))


def _host(url: str) -> str | None:
    try:
        return urlsplit(url if "://" in url else f"//{url}").hostname
    except ValueError:
        return None
