import pytest

from velle_device.voice import sound


@pytest.fixture(autouse=True)
def alsa(tmp_path, monkeypatch):
    """A folder in the place of /proc/asound, so that no test finds this machine's own speaker."""
    folder = tmp_path / "asound"
    monkeypatch.setattr(sound, "_ALSA", folder)
    monkeypatch.delenv("XDG_RUNTIME_DIR", raising=False)
    return folder
