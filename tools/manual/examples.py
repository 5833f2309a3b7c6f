"""Find the examples in a page, and run them. The site and tests/test_manual.py both use this.

Every Python block is an example, and so is every shell block that holds only volcseis commands.
The line ``<!-- not run: the reason -->`` just above a block leaves it out.
"""

import io
import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from volcseis import VolcseisWarning, cli

# This page's code is the files of a package, and it has a test of its own.
_NOT_EXAMPLES = ("new-locator.md",)
_BLOCK = re.compile(r"^(<!-- not run: .+? -->\n)?```(python|sh)\n((?s:.*?))^```$", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    """A block of code, which ends at character `end` of its page."""

    language: str
    code: str
    end: int
    is_left_out: bool

    @property
    def commands(self) -> list[list[str]]:
        """The words of each command, if this is a shell block."""
        lines = self.code.replace("\\\n", " ").splitlines() if self.language == "sh" else []
        return [words for line in lines if (words := shlex.split(line, comments=True))]

    @property
    def is_example(self) -> bool:
        return not self.is_left_out and all(words[0] == "volcseis" for words in self.commands)


@dataclass(frozen=True)
class Outcome:
    """What an example printed, and the figures that it drew, by their files' names."""

    block: Block
    printed: str
    figures: dict[str, bytes]


def blocks(page: str, text: str) -> list[Block]:
    matches = () if page in _NOT_EXAMPLES else _BLOCK.finditer(text)
    return [Block(match[2], match[3], match.end(), bool(match[1])) for match in matches]


def run(page: str, text: str) -> Iterator[Outcome]:
    """Run a page's examples in the current folder, which must be a copy of the demo's.

    A Python block that imports volcseis starts afresh. Any other goes on from the block before it.
    An error or a warning from volcseis is raised.
    """
    variables: dict[str, object] = {}
    for block in blocks(page, text):
        if not block.is_example:
            continue
        if "import volcseis" in block.code:
            variables = {}
        for figure in Path().glob("*.png"):
            figure.unlink()
        printed = _run_shell(block) if block.commands else _run_python(block, page, variables)
        figures = {file.name: file.read_bytes() for file in sorted(Path().glob("*.png"))}
        yield Outcome(block, printed, figures)


def run_command(arguments: list[str]) -> str:
    """Run one volcseis command in this process, and return all that it printed."""
    printed, status = io.StringIO(), 0
    with redirect_stdout(printed), redirect_stderr(printed):
        try:
            cli.main(arguments)
        except SystemExit as stopped:
            status = stopped.code
    if status or "warning:" in printed.getvalue():
        raise RuntimeError(f"volcseis {shlex.join(arguments)}\n{printed.getvalue()}")
    return printed.getvalue()


def _run_shell(block: Block) -> str:
    return "".join(run_command(words[1:]) for words in block.commands)


def _run_python(block: Block, page: str, variables: dict[str, object]) -> str:
    # pandas would otherwise fit its tables to the terminal of whoever builds the site.
    tables = pd.option_context("display.width", 100, "display.max_columns", 10)
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings(), tables:
        warnings.simplefilter("error", VolcseisWarning)
        exec(compile(block.code, page, "exec"), variables)
    return printed.getvalue()
