"""A generated page, and the pieces of Markdown that the parts of the reference share."""

from collections.abc import Iterable
from dataclasses import dataclass, field

# What stands in for a missing description. A test checks that no page has it.
UNDESCRIBED = "No description."


@dataclass(frozen=True)
class Page:
    """A page of the reference.

    Attributes:
        path: From the root of the site. The pages all lie in folders of reference/, so that a
            link from any one to another is `link`.
        title: Its name in the navigation.
        text: Its Markdown.
        summary: One sentence, for the page that lists it.
        names: The inline code that should link here from any page, each with its anchor or "".
        children: The pages under it in the navigation.
    """

    path: str
    title: str
    text: str
    summary: str = ""
    names: dict[str, str] = field(default_factory=dict)
    children: tuple["Page", ...] = ()

    @property
    def link(self) -> str:
        return f"../../{self.path}"

    def walk(self) -> Iterable["Page"]:
        yield self
        for child in self.children:
            yield from child.walk()


def paragraphs(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part)


def one_line(text: str) -> str:
    return " ".join(text.split())


def first_paragraph(text: str) -> str:
    return one_line(text.partition("\n\n")[0])


def definition(term: str, notes: Iterable[str], text: str) -> str:
    """An argument, flag or key: its name, notes such as its default, and what it means."""
    noted = " · ".join(note for note in notes if note)
    return f"`{term}`{f' <em>{noted}</em>' if noted else ''}\n:   {one_line(text) or UNDESCRIBED}"


def contents(heading: str, pages: Iterable[Page]) -> str:
    """A table of pages, with the summary of each."""
    rows = [f"| [`{page.title}`]({page.link}) | {page.summary} |" for page in pages]
    return "\n".join([f"| {heading} | Summary |", "|---|---|", *rows]) if rows else ""
