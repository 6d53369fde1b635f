"""The rate at which each of a flicker's lights is really drawn, from the pixels of Chromium's own frames.

    python -m tools.bench_screen

It is headless, so this says nothing of any screen's panel.
"""

import base64
import io
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright
from scipy.signal import lombscargle

from velle_device import console

RATES_HZ, SECONDS = (13, 17, 21), 10
_GAMMA = 2.2
_FOLDER = Path(console.__file__).with_name("page")
_PAGE = """<link rel="stylesheet" href="styles/targets.css"><div class="targets"></div><script type="module">
import { Targets } from "./targets.js";
window.targets = new Targets(document.querySelector(".targets"), () => {});
setInterval(() => targets.keep(), 100);
</script>"""


def capture() -> tuple[list[dict[str, Any]], list[tuple[float, float]]]:
    """The frames, and the middle of each light."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 400, "height": 130})
        page.route("**/*.*", lambda route: route.fulfill(path=_FOLDER / route.request.url.split("/", 3)[3]))
        page.route(
            "**/words.js", lambda route: route.fulfill(body="export const _ = String;", content_type="text/javascript")
        )
        page.route("http://localhost/", lambda route: route.fulfill(body=_PAGE, content_type="text/html"))
        page.goto("http://localhost/")
        page.evaluate("(rates) => targets.set(rates.map((hz) => ({ command: `${hz}Hz`, shown: true })))", RATES_HZ)
        boxes = [light.bounding_box() for light in page.locator(".light").all()]
        session = page.context.new_cdp_session(page)
        frames: list[dict[str, Any]] = []

        def take(frame: dict[str, Any]) -> None:
            frames.append(frame)
            session.send("Page.screencastFrameAck", {"sessionId": frame["sessionId"]})

        page.evaluate(f"targets.start({SECONDS + 5})")
        session.on("Page.screencastFrame", take)
        session.send("Page.startScreencast", {"format": "png"})
        page.wait_for_timeout(1000 * SECONDS)
        session.remove_listener("Page.screencastFrame", take)
        page.wait_for_timeout(200)
    return frames, [(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for box in boxes if box]


def main() -> None:
    frames, middles = capture()
    times_s = np.array([frame["metadata"]["timestamp"] for frame in frames])
    images = [Image.open(io.BytesIO(base64.b64decode(frame["data"]))).convert("L") for frame in frames]
    tried_hz = np.arange(5, 29, 0.01)
    print(f"{len(frames) / np.ptp(times_s):.0f} frames a second were captured.")
    for hz, (x, y) in zip(RATES_HZ, middles, strict=True):
        light = (np.array([image.getpixel((round(x), round(y))) for image in images]) / 255) ** _GAMMA
        shares = lombscargle(times_s - times_s[0], light - light.mean(), 2 * np.pi * tried_hz, normalize=True)
        print(
            f"{hz} Hz is drawn at {tried_hz[shares.argmax()]:.2f} Hz, which holds {shares.max():.0%} of its variance."
        )


if __name__ == "__main__":
    main()
