"""Who may use the console: this machine's own browser, or anyone who holds the printed link."""

import ipaddress
import secrets
import socket
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

LOOPBACK = ("127.0.0.1", "::1", "localhost")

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
    """Checks every request to a console that listens on `host`."""

    def __init__(self, host: str) -> None:
        self.token = None if host in LOOPBACK else secrets.token_urlsafe(16)
        self._names = set(LOOPBACK)
        if self.token:
            machine = socket.gethostname().lower()
            self._names |= {host.lower(), machine, f"{machine.partition('.')[0]}.local"}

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
            if address.hostname in self._names:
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
        response.headers.update(_HEADERS)
        if self._fits(request.query.get("token")):
            response.headers.add("Set-Cookie", f"{_jar(request)}={self.token}; Path=/; HttpOnly; SameSite=Lax")


def _own_address(request: web.Request) -> tuple[str, int]:
    """Where this request came in."""
    return request.get_extra_info("sockname", ("", 0))[:2]


def _jar(request: web.Request) -> str:
    """Browsers share cookies between ports, so two consoles on one machine need two names."""
    return f"velle-{_own_address(request)[1]}"
