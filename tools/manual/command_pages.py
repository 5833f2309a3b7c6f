"""A page for each command, from the same objects that parse the command line."""

import inspect
import re
from collections import defaultdict
from typing import Any

import typer.main

from manual.pages import Page, contents, definition, first_paragraph, paragraphs
from volcseis import cli


def pages() -> Page:
    return _page("volcseis", typer.main.get_command(cli._app))


def _page(name: str, command: Any) -> Page:
    inner = getattr(command, "commands", {})
    children = tuple(_page(f"{name} {key}", one) for key, one in inner.items())
    context = command.context_class(command, info_name=name)
    usage = " ".join([name, *command.collect_usage_pieces(context)])
    about = inspect.cleandoc(command.help or "")
    text = paragraphs(
        f"# {name}",
        f"```sh\n{re.sub('[{}]', '', usage)}\n```",
        about,
        contents(
            "Command", (page for child in children for page in child.walk() if not page.children)
        ),
        *_panels(command, context),
    )
    words = name.split()
    path = f"reference/commands/{'-'.join(words[1:]) or 'index'}.md"
    title = " ".join(words[1:]) or "Commands"
    names = dict.fromkeys([name, title] if len(words) > 2 else [name], "")
    return Page(path, title, text, first_paragraph(about), names, children)


def _panels(command: Any, context: Any) -> list[str]:
    """The arguments and flags, under the headings that --help gives them."""
    panels: dict[str, list[str]] = defaultdict(list)
    for parameter in command.params:
        if parameter.hidden:
            continue
        is_argument = parameter.param_type_name == "argument"
        form = parameter.get_help_record(context)[0]
        default = parameter.default
        has_default = default is not None and default is not False and default not in ((), [], "")
        shown = " ".join(map(str, default)) if isinstance(default, tuple | list) else default
        notes = [
            "required" * parameter.required,
            "may be repeated" * parameter.multiple,
            f"default `{shown}`" * has_default,
        ]
        panel = parameter.rich_help_panel or ("Arguments" if is_argument else "Options")
        # Typer puts a backslash before a bracket that Rich must not read as markup.
        text = (parameter.help or "").replace("\\[", "[")
        panels[panel].append(definition(form.split()[0] if is_argument else form, notes, text))
    return [paragraphs(f"## {title}", *entries) for title, entries in panels.items()]
