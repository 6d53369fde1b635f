"""The page sets a new model against the one in use, in the carer's language."""

from playwright.sync_api import expect

from tests.device.console.rig import console
from tests.device.console.using import assert_accessible
from tests.support import write_edf
from velle_device.storage.models import ModelStore
from velle_host.simulation.wearer import simulate_run


def test_a_new_switch_is_scored_beside_the_built_in_one(open_page, tmp_path):
    (tmp_path / "settings.toml").write_text('language = "es"\n')
    (tmp_path / "recordings").mkdir()
    write_edf(simulate_run(8, 1, cues=("clench",), trial_s=1), tmp_path / "recordings" / "switch-cued.bdf")
    ModelStore(tmp_path).install_builtin("switch")
    with console(tmp_path) as link:
        page = open_page(link)
        page.locator("nav a[href='#calibrate']").click()
        page.locator("#train").click()
        outcome = page.locator("#training")
        expect(outcome).to_contain_text("Aún no se puede saber qué modelo es mejor", timeout=240_000)
        expect(outcome).to_contain_text(
            "En los mismos 8 intentos, el nuevo modelo acertó el 100 % y el anterior el 100 %"
        )
        expect(outcome).to_contain_text("El nuevo modelo está instalado")
        assert_accessible(page)
        page.close()
