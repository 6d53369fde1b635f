"""A page, with the token and no EEG board, through the loss of its device and of its console."""

from urllib.parse import urlsplit

from playwright.sync_api import expect

from tests.device.console.rig import console, running
from tests.device.console.using import button


def test_a_page_says_what_it_has_lost_and_comes_back(open_page, errors, tmp_path):
    flags = ("--host", "127.0.0.2", "--service")
    no_board = f"--source=cyton:{tmp_path / 'unplugged'}"
    with console(tmp_path, *flags) as link:
        page = open_page(f"{link}#talk")
        expect(page.locator("#condition")).to_have_text("Not running")
        assert "token" not in page.url
        with running("run", "--wait", "--home", tmp_path, no_board, "--pace=30", "--wav-dir", tmp_path / "speech"):
            expect(page.locator("#condition")).to_have_text("No board")
            expect(page.locator("#board li").first).to_be_visible()
            button(page, "Select").dblclick()
            expect(page.locator("#speech")).to_have_text("Yes")
        expect(page.locator("#notices")).to_contain_text("The device has stopped")
        assert errors == []
    expect(page.locator("#lost")).to_contain_text("The connection is lost. Trying again")
    button(page, "Pause").click()
    expect(page.locator("#refusal")).to_contain_text("no connection to the device, so that was not done")

    with console(tmp_path, *flags, port=urlsplit(link).port) as again:
        assert again == link
        expect(page.locator("#lost")).to_be_hidden()
    with console(tmp_path, "--host", "127.0.0.2", no_board, port=urlsplit(link).port) as other:
        assert other != link
        expect(page.locator("#lost")).to_contain_text("open its new link")
        page.close()
    # The browser logs each attempt that fails, and nothing else may be among them.
    errors[:] = [text for text in errors if not text.startswith(("WebSocket connection to", "Failed to load resource"))]
