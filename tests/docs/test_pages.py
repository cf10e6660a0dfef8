"""The manual's pages hold together."""

import re

import pytest

from support import ROOT

WRITTEN = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [*WRITTEN, *sorted((ROOT / "docs/reference").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@each_page
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@each_page
def test_no_table_has_a_blank_or_a_missing_cell(page):
    for table in re.findall(r"(?:^\|.*\n)+", prose(page), re.M):
        rows = [re.split(r"(?<!\\)\|", line)[1:-1] for line in table.splitlines()]
        for cells in rows:
            assert len(cells) == len(rows[0]) and all(map(str.strip, cells)), cells


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\]\(([^)#]*\.md)", prose(WRITTEN[0]))
    assert {ROOT / each for each in linked} == set(PAGES[1:])


def test_every_source_file_that_is_named_exists():
    text = " ".join(page.read_text() for page in WRITTEN)
    folders = "benchmarks|cli|common|examples|measure|receiver|reports|router|runs|scenarios"
    folders += "|scoring|sender|studies|tests|traces"
    named = set(re.findall(rf"(?<![\w/])(?:{folders})/[\w/]+\.\w+", text))
    assert len(named) > 20
    assert [name for name in named if not (ROOT / name).exists()] == []
