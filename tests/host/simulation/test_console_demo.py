"""The demo's simulated wearer, through the console's own socket."""

import asyncio

import aiohttp
from scipy.signal import butter, sosfiltfilt

from tests.device.console.rig import demo_console
from velle_device.storage.models import ModelStore
from velle_host.simulation.wearer import MOUTH, RATE_HZ, SimulatedWearer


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
    with demo_console(tmp_path) as link:
        score = asyncio.run(play(link))
    assert score["hits"] >= 3
    assert not (tmp_path / "device.sock").exists(), "its device must stop with it"


def test_each_mouthed_word_has_muscles_of_its_own():
    def muscle_uv(intent, seed):
        wearer = SimulatedWearer(seed)
        wearer.intent = intent
        return sosfiltfilt(butter(4, (60, 110), "bandpass", fs=RATE_HZ, output="sos"), wearer.read(2500)).std(axis=1)

    yes, yes_again, no = muscle_uv(f"{MOUTH}yes", 1), muscle_uv(f"{MOUTH}yes", 2), muscle_uv(f"{MOUTH}no", 1)
    assert yes.max() > 5 * muscle_uv("rest", 1).max()
    assert abs(yes - yes_again).max() < abs(yes - no).max() / 4
