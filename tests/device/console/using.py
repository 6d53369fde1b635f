"""What a helper does on the page, and what must hold of every view."""

import re

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

PHONE_PX = 390
_LOOKS = (("light", 1280), ("dark", 320))
# Controls that leave their card or the screen, or whose words don't fit them.
_CLIPPED = """() => [...document.querySelectorAll("button, .button, input, select, nav a, .pill, table, .score dt")]
    .filter((node) => {
        if (!node.checkVisibility()) return false;
        const box = node.getBoundingClientRect();
        const room = (node.parentNode.closest(".card, .note") ?? document.documentElement).getBoundingClientRect();
        const overflows = !node.matches("input, select") && node.scrollWidth > node.clientWidth + 1;
        return overflows || box.left < room.left - 1 || box.right > room.right + 1;
    })
    .map((node) => node.outerHTML.slice(0, 150))"""


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def tab(page, name):
    return page.get_by_role("navigation").get_by_role("link", name=name)


def card(page, name):
    return page.get_by_role("form", name=name)


def save(form):
    button(form, "Save").click()
    expect(form.get_by_role("status")).to_have_text("Saved.")


def upload(page, name, file, content):
    page.once("dialog", lambda question: question.accept())
    with page.expect_file_chooser() as chooser:
        button(page, name).click()
    chooser.value.set_files({"name": file, "mimeType": "application/octet-stream", "buffer": content})


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    return started.value.path()


def reach(page, target):
    """Gets there by the Tab key alone."""
    expect(target).to_be_visible()
    for _ in range(80):
        if target.evaluate("node => node === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"the Tab key never reaches {target}")


def key(page, target, name="Enter"):
    reach(page, target)
    page.keyboard.press(name)


def follow_cues(page, wearer):
    """The wearer does what the screen says, and knows nothing else."""
    page.expose_function("seen", lambda word: setattr(wearer, "intent", word.lower()))
    page.evaluate(
        """() => {
            const look = () => seen(document.getElementById("cue-word").textContent);
            new MutationObserver(() => requestAnimationFrame(look))
                .observe(document.getElementById("cue"), { childList: true });
        }"""
    )


def follow_confirmations(page, wearer, intent, seconds):
    """While the board asks for a confirmation the wearer keeps still, and acts when it lights up."""

    def see(asking, lit):
        wearer.waiting = asking
        if lit:
            wearer.act(intent, seconds)

    page.expose_function("asked", see)
    page.evaluate(
        """() => {
            const board = document.getElementById("board");
            const is = (selector) => board.querySelector(selector)?.textContent === "Confirm";
            new MutationObserver(() => asked(is("li"), is("[aria-current]")))
                .observe(board, { childList: true, subtree: true, attributeFilter: ["aria-current"] });
        }"""
    )


def await_trials(page, n_least):
    fewer = "|".join(map(str, range(n_least)))
    expect(page.locator("#stage-count")).to_have_text(re.compile(rf"^(?!({fewer}) )\d+ of"))


def assert_accessible(page):
    """On a light laptop and a dark, narrow phone: no finding of axe-core's, and nothing to scroll sideways for."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(Axe().axe_script)
    for scheme, width in reversed(_LOOKS):
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": width, "height": 800})
        found = page.evaluate("axe.run({ resultTypes: ['violations'], preload: false }).then((all) => all.violations)")
        assert [(each["id"], [node["html"] for node in each["nodes"]]) for each in found] == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(_CLIPPED) == []
