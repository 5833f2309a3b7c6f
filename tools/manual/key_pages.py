"""A page for each table of a configuration, from the same models that check the file."""

import json
from typing import Any, Literal, get_args, get_origin

from manual.pages import Page, contents, definition, first_paragraph, paragraphs
from volcseis.pipeline import schema

_INTRODUCTION = """# Configuration

These are the keys of the TOML file that `volcseis scan` and `volcseis watch` read.
[In an observatory](../../observatory.md#the-configuration) explains the file, with an example."""


def pages() -> Page:
    tables = (
        _page("data", "Where the waveforms come from.", schema.Data.model_fields),
        _page(
            "volcano", "The stations, the model and the volume.", schema.VolcanoKeys.model_fields
        ),
        *map(_job_page, schema.FUNCTIONS),
    )
    text = paragraphs(
        _INTRODUCTION,
        contents("Table", tables),
        "## At the top of the file",
        _keys(schema.Top.model_fields),
    )
    return Page("reference/configuration/index.md", "Configuration", text, children=tables)


def _job_page(kind: str) -> Page:
    fields = schema.job_keys(kind).model_fields
    shared = [name for name in fields if name in schema.VolcanoKeys.model_fields]
    note = (
        f"This job runs `vs.{kind}`. Beside the keys below, it may set its own "
        f"{', '.join(f'`{name}`' for name in shared)}, in place of those in `[volcano]`."
    )
    own = {name: one for name, one in fields.items() if name not in shared}
    return _page(kind, first_paragraph(schema.FUNCTIONS[kind].__doc__), own, note)


def _page(name: str, summary: str, fields: dict[str, Any], note: str = "") -> Page:
    title = f"[{name}]"
    text = paragraphs(f"# {title}", summary, note, _keys(fields))
    return Page(f"reference/keys/{name}.md", title, text, summary, {title: ""})


def _keys(fields: dict[str, Any]) -> str:
    return paragraphs(
        *(definition(name, _notes(one), one.description or "") for name, one in fields.items())
    )


def _notes(field: Any) -> list[str]:
    choices = " | ".join(map(json.dumps, _choices(field.annotation)))
    if field.is_required():
        return [choices, "required"]
    return [
        choices,
        "" if field.default in (None, {}) else f"default `{json.dumps(field.default)}`",
    ]


def _choices(kind: Any) -> list[Any]:
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    return [choice for part in get_args(kind) for choice in _choices(part)]
