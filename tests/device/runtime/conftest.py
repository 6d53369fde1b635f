import pytest

from tests.device.jaw import Jaw
from velle_device.languages import set_language


@pytest.fixture
def wear(monkeypatch, tmp_path):
    worn = []

    def wear(*args, **options):
        worn.append(Jaw(monkeypatch, tmp_path, *args, **options))
        return worn[-1]

    yield wear
    for jaw in worn:
        jaw.runtime.close()
    set_language("en")
