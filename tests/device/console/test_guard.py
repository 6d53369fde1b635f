"""Who is let in. 127.0.0.2 stands for a network address: only 127.0.0.1 and ::1 go without a token."""

import http.client
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest
import segno

from tests.device.console.rig import console, running
from tests.support import assert_refused, device
from velle_device.console import server
from velle_device.console.guard import Guard
from velle_device.storage.models import ModelStore

pytestmark = pytest.mark.xdist_group("console-guard")

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
}
# With the status that each gives to someone who is let in.
ROUTES = [
    ("GET", "/", {}, 200),
    ("GET", "/main.js", {}, 200),
    ("GET", "/texts.json", {}, 200),
    ("GET", "/socket", UPGRADE, 101),
    ("GET", "/recordings/kept.bdf", {}, 200),
    ("POST", "/models", {}, 422),
    ("GET", "/pictures/none", {}, 404),
    ("GET", "/phrases", {}, 200),
    ("POST", "/phrases", {}, 422),
    ("GET", "/backup", {}, 200),
    ("POST", "/backup", {}, 422),
    ("GET", "/nothing", {}, 404),
]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    (folder / "recordings").mkdir()
    (folder / "recordings" / "kept.bdf").write_bytes(b"samples")
    (folder / "private.bdf").write_bytes(b"private")
    return folder


@pytest.fixture(scope="module")
def local(home):
    with console(home, "--service") as link:
        yield urlsplit(link)


@pytest.fixture(scope="module")
def remote(home):
    with console(home, "--service", "--host", "127.0.0.2") as link:
        yield urlsplit(link)


def fetch(link, method, path, headers=None, body=None):
    with closing(http.client.HTTPConnection(link.netloc, timeout=60)) as connection:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        response.text = response.read().decode(errors="replace")
    return response


def test_it_listens_on_loopback_alone_with_no_token(local):
    assert (local.hostname, local.query) == ("127.0.0.1", "")
    with socket.socket() as other:
        other.bind(("127.0.0.2", local.port))


@pytest.mark.parametrize(("method", "path", "headers", "status"), ROUTES)
def test_on_another_address_every_route_needs_the_token(remote, method, path, headers, status):
    for wrong in ("", "?token=", "?token=%C3%A9", f"?{remote.query[:-1]}"):
        refusal = fetch(remote, method, path + wrong, headers)
        assert (refusal.status, refusal.getheader("Set-Cookie")) == (403, None)
    assert fetch(remote, method, f"{path}?{remote.query}", headers).status == status
    cookie = fetch(remote, "GET", f"/?{remote.query}").getheader("Set-Cookie").partition(";")[0]
    assert fetch(remote, method, path, {**headers, "Cookie": cookie}).status == status
    assert fetch(remote, method, path, {**headers, "Cookie": f"{cookie}x"}).status == 403


@pytest.mark.parametrize(("method", "path", "headers", "status"), ROUTES)
@pytest.mark.parametrize("where", ["local", "remote"])
def test_a_foreign_origin_or_host_is_refused(request, where, method, path, headers, status):
    link = request.getfixturevalue(where)
    path = f"{path}?{link.query}"
    for foreign in (
        {"Origin": "http://example.org"},
        {"Origin": "null"},
        {"Origin": f"http://{link.hostname}:{link.port + 1}"},
        {"Host": f"example.org:{link.port}", "Origin": f"http://example.org:{link.port}"},
        {"Host": "localhost.example.org"},
        {"Host": "velle.local.example.org"},
        {"Host": "velle.local", "Origin": "http://other.local"},
        {"Host": f"example.org@{link.netloc}"},
        {"Host": "127.0.0.9"},
    ):
        assert fetch(link, method, path, {**headers, **foreign}).status == 403, foreign
    for own in (link.netloc, "localhost:9000"):
        assert fetch(link, method, path, {**headers, "Host": own, "Origin": f"http://{own}"}).status == status


@pytest.mark.parametrize("name", ["velle.local", "Velle-2.local", "velle.local."])
def test_a_local_name_is_let_in_with_the_token_alone(local, remote, name):
    headers = {"Host": f"{name}:{remote.port}", "Origin": f"http://{name}:{remote.port}"}
    assert fetch(remote, "GET", f"/socket?{remote.query}", headers | UPGRADE).status == 101
    assert fetch(remote, "GET", "/", headers).status == 403
    assert fetch(local, "GET", "/", headers).status == 403


def test_the_lasting_link_is_the_same_whatever_address_the_machine_gets(tmp_path, monkeypatch):
    def printed(address, host="0.0.0.0"):
        monkeypatch.setattr(server, "_network_address", lambda: address)
        lines = server.invitation(Guard(host, tmp_path), host, 8765).splitlines()
        assert lines[0].startswith("http://")
        return [line for line in lines if "http://" in line]

    monkeypatch.setattr(socket, "gethostname", lambda: "Velle.home")
    first = printed("192.0.2.7")
    rest = f":8765/?token={(tmp_path / 'console-token').read_text()}"
    assert first == [f"http://192.0.2.7{rest}", f"http://velle.local{rest}"]
    assert printed("192.0.2.9") == [f"http://192.0.2.9{rest}", f"http://velle.local{rest}"]
    assert printed(None) == [f"http://velle.local{rest}"]
    assert printed("192.0.2.9", "127.0.0.2") == [f"http://127.0.0.2{rest}"]


def test_only_recordings_can_be_downloaded(local):
    assert fetch(local, "GET", "/recordings/kept.bdf").text == "samples"
    for path in ("/recordings/..%2Fprivate.bdf", "/recordings/../private.bdf", "/../guard.py", "/recordings/%00"):
        assert fetch(local, "GET", path).status == 404


def test_an_upload_is_limited_in_size_and_checked(local, home, bundle_path):
    assert fetch(local, "POST", "/models", {"Content-Length": "32000001"}).status == 413
    assert fetch(local, "POST", "/models", body=iter([bytes(10**6)] * 33)).status == 413
    altered = bytearray(bundle_path.read_bytes())
    altered[len(altered) // 2] ^= 1
    refusal = fetch(local, "POST", "/models?name=altered.velle", body=bytes(altered))
    assert (refusal.status, "altered.velle" in refusal.text) == (422, True)
    assert ModelStore(home).installed() == []
    assert fetch(local, "POST", "/models?name=../../good.velle", body=bundle_path.read_bytes()).status == 200
    assert [model.name for model in ModelStore(home).installed()] == ["good.velle"]


@pytest.mark.parametrize(("route", "most"), [("/phrases", 32_000_000), ("/backup", 100_000_000)])
def test_phrases_and_backups_are_limited_in_size_and_checked(local, home, route, most):
    before = sorted(home.rglob("*"))
    assert fetch(local, "POST", route, {"Content-Length": str(most + 1)}).status == 413
    refusal = fetch(local, "POST", f"{route}?name=../notes.obz", body=b"PK not a zip")
    assert (refusal.status, "/tmp" in refusal.text) == (422, False)
    assert sorted(home.rglob("*")) == before


def test_only_pictures_are_served_as_pictures(local, home):
    for key in ("..%2Fprivate.bdf", "%00", "0" * 16):
        assert fetch(local, "GET", f"/pictures/{key}").status == 404


def test_the_qr_code_holds_the_link_and_a_kept_token_is_private(remote, home):
    assert (home / "console-token").stat().st_mode & 0o077 == 0
    with running("console", "--home", home, "--port=0", "--service", "--host=127.0.0.2") as process:
        expected = segno.make(process.stdout.readline().strip(), micro=False).matrix
        lines = [process.stdout.readline().rstrip("\n") for _ in range((len(expected) + 5) // 2)]
    dark = [[int(cell not in lit) for cell in line[2:-2]] for line in lines for lit in ("▀█", "▄█")]
    assert dark[2 : 2 + len(expected)] == list(map(list, expected))


def test_a_mistake_gets_one_message(local, tmp_path):
    assert_refused(device("console", "--home", tmp_path, "--port", local.port), "in use", "--port")
    assert_refused(device("console", "--home", tmp_path, "--port", "70000"), "65535")
    assert_refused(device("console", "--home", tmp_path, "--port=0", "--source", "cytn"), "cyton")
