"""`make docs` builds the whole site in CI. These show that it would notice a fault."""

import pytest

from manual import settings, site


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning", "ignore::DeprecationWarning")  # within MyST
def test_a_broken_link_anchor_or_picture_and_a_page_outside_the_menu_are_all_faults(tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    links = "[a](listed.md#here) [b](absent.md) [c](listed.md#nowhere) ![d](absent.png)"
    (source / "index.md").write_text(f"# Home\n\n{links}\n\n```{{toctree}}\nlisted\n```\n")
    (source / "listed.md").write_text("# Listed\n\n## Here\n")
    (source / "stray.md").write_text("# Stray\n")
    faults = site.render(source, tmp_path / "site")
    assert len(faults) == 4, faults
    assert all(word in "".join(faults) for word in ("'absent", "nowhere", "absent.png", "stray.md"))


def test_the_reference_takes_its_defaults_from_the_code_and_misses_a_key_with_no_meaning():
    meanings = settings.Meanings()
    del meanings.tables["network"]["tolerance_m"]
    rows = (settings.keys_page(meanings) + settings.parameters_page(meanings)).splitlines()
    assert "[network] tolerance_m" in meanings.lacking
    (engine,) = (row for row in rows if row.startswith("| `engine`"))
    assert engine.endswith('| `"mirror"`<br>2016: `"gaussian"` |')
    (sigma,) = (row for row in rows if row.startswith("| `sigma_km`"))
    assert sigma.endswith("| km | from 100, within 0.01 to 10,000<br>2016: from 500, within 0.01 to 10,000 |")
