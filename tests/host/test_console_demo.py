"""The demo's simulated wearer, through the console's own socket."""

import asyncio
import subprocess
import sys

import aiohttp

from tests.device.console.rig import hurried_speed
from velle_device.store.models import ModelStore

# All of `velle demo --console` but its training, and faster than life.
SERVE = """
import pathlib, sys
from velle_host.demo.console import serve_simulated_wearer
serve_simulated_wearer(pathlib.Path(sys.argv[1]), port=0, speed=float(sys.argv[2]))
"""


async def play(link):
    """Stands in for a page: says that each cue is shown, and gives the score at its third hit or its end."""
    async with aiohttp.ClientSession() as session, session.ws_connect(f"{link}socket") as page:
        assert (await page.receive_json())["simulated"]
        await page.send_json({"id": 0, "request": {"type": "play"}})
        async for message in page:
            stage = message.json().get("stage")
            if stage and (stage["cue"] is None or stage["score"]["hits"] >= 3):
                return stage["score"]
            if stage:
                await page.send_json({"id": 1, "request": {"type": "shown", "serial": stage["cue"]["serial"]}})
    raise AssertionError("the console hung up")


def test_the_simulated_wearer_follows_the_cues(bundle_path, tmp_path):
    ModelStore(tmp_path).install(bundle_path.read_bytes(), "first.velle")
    command = [sys.executable, "-c", SERVE, tmp_path, str(hurried_speed())]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            score = asyncio.run(play(demo.stdout.readline().strip()))
        finally:
            demo.terminate()
    assert score["hits"] >= 3
    assert demo.returncode == 0
    assert not (tmp_path / "device.sock").exists(), "its device must stop with it"
