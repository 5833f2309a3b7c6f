import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_examples_run_and_print_something(demo, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(demo[0], tmp_path / "demo"))
    for page in PAGES:
        for example in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
            capsys.readouterr()
            exec(compile(example, page.name, "exec"), {})
            assert bool(capsys.readouterr().out) == ("print(" in example), page.name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
