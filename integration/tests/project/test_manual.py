"""The manual keeps up with the code, and its links lead somewhere."""

import re
import textwrap

import yaml

from command import command
from harness.process import ROOT

PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [target for target in targets if "://" not in target]


def follow(page, link):
    path, _, anchor = link.partition("#")
    return ((page.parent / path).resolve() if path else page), anchor


def test_the_reference_is_what_the_types_give():
    generated = command("schema", "--format", "markdown").stdout
    assert (ROOT / "docs/reference.md").read_text() == generated, "run `make reference`"


def test_every_link_and_anchor_resolves():
    broken = []
    for page in PAGES:
        for link in links(page):
            target, anchor = follow(page, link)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert not broken


def test_every_page_is_linked_from_another():
    linked = {follow(page, link)[0] for page in PAGES for link in links(page) if not link.startswith("#")}
    assert {page.resolve() for page in PAGES} - linked == {(ROOT / "README.md").resolve()}


def test_the_settings_that_the_general_pages_show_are_valid():
    base = yaml.safe_load((ROOT / "examples/keycloak.yaml").read_text())
    base["providers"][0]["name"] = "partners"
    names = [
        "README",
        "docs/getting-started",
        "docs/authorization",
        "docs/configuration",
        "docs/migrating",
        "docs/recipes",
    ]
    for name in names:
        blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / f"{name}.md").read_text(), re.S)
        shown = [yaml.safe_load(textwrap.dedent(block)) for block in blocks]
        assert shown
        for settings in shown:
            if "principals" not in settings:  # That one is Envoy's.
                command("check", "-", "--no-env", settings=base | settings)
