"""The manual's pages, and the reference that is generated for its site."""

import re
from functools import reduce
from pathlib import Path

import pytest
import typer.main

import interface
import volcseis as vs
from manual import command_pages, examples, key_pages, python_pages
from manual.pages import UNDESCRIBED
from volcseis import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return examples.blocks(page.name, page.read_text("utf-8"))


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def with_examples():
    """Learning a model takes many seconds, so the pages that do it are left to `make test-all`."""
    for page in filter(lambda page: any(block.is_example for block in blocks(page)), PAGES):
        is_slow = page.name in ("README.md", "tutorial.md", "learning.md")
        yield pytest.param(page, id=page.name, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("page", list(with_examples()))
def test_the_examples_run_without_a_warning(page, in_demo_folder):
    for outcome in examples.run(page.name, page.read_text("utf-8")):
        code = outcome.block.code
        assert bool(outcome.printed) == ("print(" in code or outcome.block.language == "sh"), code
        assert set(outcome.figures) == set(re.findall(r"\w+\.png", code))


@pytest.mark.parametrize(
    ("example", "error"),
    [
        ("```sh\nvolcseis locate picks nowhere.csv\n```", RuntimeError),
        (
            "```sh\nvolcseis airwave explosions.mseed --detections detections.csv --stations "
            "stations.csv --velocity 3.8 --vent -77.5274 167.1645 3500 --recorded velocity\n```",
            RuntimeError,  # It warns that no temperature was given.
        ),
        ("```python\nx = 1\n```\n```python\nimport volcseis\nx\n```", NameError),
    ],
    ids=["error", "warning", "not self-contained"],
)
def test_a_bad_example_fails(example, error, in_demo_folder):
    with pytest.raises(error):
        list(examples.run("page.md", example))


def test_every_command_that_is_shown_exists_with_its_flags():
    root = typer.main.get_command(cli._app)
    shown = [words for page in PAGES for block in blocks(page) for words in block.commands]
    for _, *words in (words for words in shown if words[0] == "volcseis"):
        command = root
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        flags = {flag for one in command.params for flag in one.opts + one.secondary_opts}
        assert {word for word in words if re.match("--?[a-z]", word)} - flags == set()


def test_every_python_name_that_is_mentioned_exists():
    text = "".join(page.read_text("utf-8") for page in PAGES if page.name != "new-locator.md")
    for name in re.findall(r"`vs\.([\w.]+)`", text):
        reduce(getattr, name.split("."), vs)


@each(PAGES)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_has_every_public_name_argument_flag_and_key():
    parts = (python_pages.pages(), command_pages.pages(), key_pages.pages())
    texts = {name: page.text for part in parts for page in part.walk() for name in page.names}
    texts["[]"] = parts[2].text
    missing = []
    for line in interface.lines():
        if found := re.match(r"(volcseis(?: [a-z-]+)*?) (--[\w-]+)", line):
            page, entry = found.groups()
        elif found := re.match(r"(\[[\w.]*\]) (\w+)", line):
            page, entry = found[1], f"`{found[2]}`"
        elif found := re.match(r"([\w.]+)(?:\(|: (\w+))", line):
            page, entry = f"vs.{found[1]}", found[2] or found[1].split(".")[-1]
        else:
            continue
        if entry not in texts.get(page, ""):
            missing.append(line)
    assert missing == []


def test_every_flag_and_key_is_described():
    pages = (*command_pages.pages().walk(), *key_pages.pages().walk())
    bare = {page.title: re.findall(rf"`(.+?)`.*\n:   {UNDESCRIBED}", page.text) for page in pages}
    assert {title: names for title, names in bare.items() if names} == {}


def test_a_function_page_shows_the_docstring_as_it_is_at_run_time(monkeypatch):
    def newcomer(distance: float, *, speed: float = 1.5):
        pass

    newcomer.__doc__ = "Do something.\n\nArgs:\n    distance: In km.\n    speed: In\n        km/s."
    monkeypatch.setattr(vs.locate, "newcomer", newcomer, raising=False)
    monkeypatch.setattr(vs.locate, "__all__", [*vs.locate.__all__, "newcomer"])
    (page,) = (page for page in python_pages.pages().walk() if page.title == "locate.newcomer")
    assert "vs.locate.newcomer(distance, *, speed=1.5)" in page.text
    assert "`speed` <em>float · default `1.5`</em>\n:   In km/s." in page.text
