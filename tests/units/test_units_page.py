"""The reference page is complete and current."""

import units
from docs.units_reference import PAGE, SECTIONS, page


def test_every_exported_name_has_an_entry():
    assert sorted(" ".join(SECTIONS.values()).split()) == sorted(units.__all__)


def test_the_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "Run `python docs/units_reference.py`."
