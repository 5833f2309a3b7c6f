"""The public interface as lines of text. As a script it adds the new ones to `interface.txt`.

The columns of files are pinned by the samples in results/format-1.
"""

import inspect
import re
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import ModuleType

import typer.main

import volcseis as vs
from volcseis import cli
from volcseis.pipeline import schema

# Functions return these, and their constructors are private.
MADE_FOR_USERS = ("Picks", "Record", "Resolution", "Results")
SPECIAL = ("__len__", "__getitem__", "__iter__", "__enter__")


def _call(name, function):
    """A line for what may be given by position, and one for each keyword."""
    parameters = inspect.signature(function).parameters.values()
    public = [one for one in parameters if not one.name.startswith("_") and one.name != "self"]

    def text(one):
        default = repr(one.default) if "factory" not in repr(one.default) else "..."
        return one.name if one.default is one.empty else f"{one.name}={default}"

    yield f"{name}({', '.join(text(one) for one in public if one.kind != one.KEYWORD_ONLY)})"
    yield from (f"{name}: {text(one)}" for one in public if one.kind == one.KEYWORD_ONLY)


def _members(name, kind):
    if issubclass(kind, BaseException):
        yield f"{name} is {' and '.join(base.__name__ for base in kind.__bases__)}"
        return
    yield from [name] if name in MADE_FOR_USERS else _call(name, kind)
    bases = [base for base in kind.__mro__ if "volcseis" in base.__module__]
    own, sources = {key for base in bases for key in vars(base)}, map(inspect.getsource, bases)
    own |= {part.name for part in fields(kind)} if is_dataclass(kind) else set()
    own |= set(re.findall(r"self\.(\w+)(?::.*)? = ", "".join(sources)))
    for key in sorted(key for key in own if not key.startswith("_") or key in SPECIAL):
        member = getattr(kind, key, None)
        is_method = inspect.isroutine(member) and key not in SPECIAL
        yield from _call(f"{name}.{key}", member) if is_method else [f"{name}.{key}"]


def _names(module):
    for key in module.__all__:
        item, name = getattr(module, key), f"{module.__name__}.{key}".removeprefix("volcseis.")
        if isinstance(item, ModuleType):
            yield from _names(item)
        elif inspect.isclass(item):
            yield from _members(name, item)
        else:
            yield from _call(name, item) if callable(item) else [name]


def _commands(command, name="volcseis"):
    for key, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {key}")
    for one in command.params:
        default = "" if one.default is None else f" = {one.default}"
        values = f" x{one.nargs}" * (one.nargs > 1) + "..." * (one.multiple or one.nargs < 0)
        flags = "/".join(one.opts + one.secondary_opts)
        yield f"{name} {flags}{values}{' (required)' * one.required}{default}"


def command(group, name):
    """The command that mirrors a function, such as ("locate", "phase_trials")."""
    return typer.main.get_command(cli._app).commands[group].commands[name.replace("_", "-")]


def lines():
    yield from _names(vs)
    yield from _commands(typer.main.get_command(cli._app))
    sections = {"": schema.Top, "data": schema.Data, "volcano": schema.VolcanoKeys}
    for name, model in (
        sections | {kind: schema.job_keys(kind) for kind in schema.FUNCTIONS}
    ).items():
        yield from (f"[{name}] {key}" for key in model.model_fields)


if __name__ == "__main__":
    file = Path(__file__).with_suffix(".txt")
    file.write_text("\n".join(dict.fromkeys([*file.read_text().splitlines(), *lines()])) + "\n")
