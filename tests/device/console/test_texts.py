"""The page's catalogues."""

import pytest

from tools.console_texts import page_texts
from velle_device.console.routes import PAGE_CATALOGUE
from velle_device.languages import catalogue


@pytest.mark.parametrize("language", ["es", "fr", "de"])
def test_every_text_is_translated_with_its_placeholders(language):
    """`catalogue` leaves out an entry whose placeholders differ. `python -m tools.console_texts` adds new texts."""
    assert set(catalogue(language, name=PAGE_CATALOGUE)) == set(page_texts())
