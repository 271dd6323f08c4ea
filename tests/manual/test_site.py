"""Checks the site that `make site` has built."""

from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup

from docs.tools.api_reference import homes

pytestmark = pytest.mark.manual

ROOT = Path(__file__).parents[2]
SITE = ROOT / "site"


@pytest.fixture(scope="module")
def pages():
    assert (SITE / "index.html").exists(), "run `make site` first"
    return {page: BeautifulSoup(page.read_bytes(), "html.parser") for page in SITE.rglob("*.html")}


def test_every_page_and_public_name_is_there_and_can_be_searched_for(pages):
    index = (SITE / "searchindex.js").read_text("utf-8")
    for source in (ROOT / "docs").rglob("*.md"):
        name = source.relative_to(ROOT).with_suffix("").as_posix()
        assert SITE / f"{name}.html" in pages
        assert f'"{name}"' in index
    for name in homes():
        package, *_, last = name.split(".")
        assert pages[SITE / "docs" / "api" / f"{package}.html"].find(id=name), name
        assert f'"{last}"' in index


def test_every_link_resolves_and_nothing_is_loaded_from_the_network(pages):
    @cache
    def anchors(page):
        return {tag["id"] for tag in pages[page].find_all(id=True)}

    for page, html in pages.items():
        for tag in html.select("[href], [src]"):
            address = urlsplit(tag.get("href") or tag.get("src", ""))
            where = page.relative_to(SITE), address.geturl()
            if address.scheme or address.netloc:
                assert tag.name == "a", where
                continue
            target = (page.parent / unquote(address.path)).resolve() if address.path else page
            assert target.is_file(), where
            assert not address.fragment or unquote(address.fragment) in anchors(target), where
