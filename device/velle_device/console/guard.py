"""Who may use the console: this machine's own browser, or anyone who holds the printed link."""

import ipaddress
import re
import secrets
import socket
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from velle_shared.core.files import replacing

LOOPBACK = ("127.0.0.1", "::1", "localhost")
TOKEN_FILE = "console-token"
# A bookmark holds no token, so the cookie has to outlast the browser.
_COOKIE_S = 365 * 24 * 3600
# Only the local network can answer for such a name, so no other site can point one here. The machine's own can change
# unseen: it may be renamed, and Avahi takes `velle-2.local` when another machine has `velle.local`.
_LOCAL_NAME = re.compile(r"[\w-]+\.local\.?", re.ASCII)
_EVERY_ADDRESS = ("0.0.0.0", "::", "")

_HEADERS = {
    # Trusted Types makes the browser itself refuse any string that a script would turn into markup.
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """Checks every request to a console that listens on `host`. With a folder to `keep_in`, the token lasts."""

    def __init__(self, host: str, keep_in: Path | None = None) -> None:
        self.token = None if host in LOOPBACK else _kept_token(keep_in / TOKEN_FILE) if keep_in else _new_token()
        self._host = host
        self._names = {*LOOPBACK, host.lower(), socket.gethostname().lower()} if self.token else set(LOOPBACK)

    def lasting_link(self, port: int) -> str | None:
        """The link by this machine's `.local` name, which outlasts a new address. A console on one address has none."""
        if self._host not in _EVERY_ADDRESS:
            return None
        return f"http://{socket.gethostname().lower().partition('.')[0]}.local:{port}/?token={self.token}"

    def protect(self, app: web.Application) -> None:
        @web.middleware
        async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._check_site(request)
            self._check_token(request)
            return await handler(request)

        app.middlewares.insert(0, check)
        app.on_response_prepare.append(self._add_headers)

    def _check_site(self, request: web.Request) -> None:
        """Another site can point its own name at this address, or have its visitors' browsers call it."""
        host = request.headers.get("Host", "")
        if not self._is_own_name(host, request):
            raise web.HTTPForbidden(text="The console does not answer to this name. Open the link that it printed.")
        if request.headers.get("Origin", f"http://{host}").lower() != f"http://{host}".lower():
            raise web.HTTPForbidden(text="The console takes no requests from other sites.")

    def _is_own_name(self, host: str, request: web.Request) -> bool:
        # Any port will do, for an SSH tunnel changes it.
        try:
            address = urlsplit(f"//{host}")
            if "@" in host or address.netloc != host or address.port == 0:
                return False
            if address.hostname in self._names or (self.token and _LOCAL_NAME.fullmatch(address.hostname or "")):
                return True
            return ipaddress.ip_address(address.hostname or "") == ipaddress.ip_address(_own_address(request)[0])
        except ValueError:
            return False

    def _check_token(self, request: web.Request) -> None:
        if self.token and not (
            self._fits(request.query.get("token")) or self._fits(request.cookies.get(_jar(request)))
        ):
            raise web.HTTPForbidden(
                text="This console needs its link. Scan the QR code, or open the address, that it printed "
                "when it last started."
            )

    def _fits(self, given: str | None) -> bool:
        if not (self.token and given and given.isascii()):
            return False
        return secrets.compare_digest(given, self.token)

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        if self._fits(request.query.get("token")):
            cookie = f"{_jar(request)}={self.token}; Path=/; Max-Age={_COOKIE_S}; HttpOnly; SameSite=Lax"
            response.headers.add("Set-Cookie", cookie)


def _new_token() -> str:
    return secrets.token_urlsafe(16)


def _kept_token(path: Path) -> str:
    with suppress(OSError, UnicodeError):
        if re.fullmatch(r"[\w-]{22}", token := path.read_text(), re.ASCII):
            return token
    token = _new_token()
    with replacing(path) as scratch:
        scratch.touch(mode=0o600)
        scratch.write_text(token)
    return token


def _own_address(request: web.Request) -> tuple[str, int]:
    """Where this request came in."""
    return request.get_extra_info("sockname", ("", 0))[:2]


def _jar(request: web.Request) -> str:
    """Browsers share cookies between ports, so two consoles on one machine need two names."""
    return f"velle-{_own_address(request)[1]}"
