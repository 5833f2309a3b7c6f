"""Comparing a job's settings with the stored ones, so that rows from two are never mixed."""

import json
import math
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from volcseis._errors import InputError, listing, warn
from volcseis.pipeline.jobs.job import Job
from volcseis.pipeline.store.layout import has_results, reading_results
from volcseis.pipeline.store.ledger import has_entries

_LONGEST_QUOTE = 80


def check_settings(path: Path, jobs: Sequence[Job]) -> None:
    """Refuse jobs that differ from the stored ones, and write nothing."""
    if has_results(path):
        with reading_results(path) as sql:
            refuse_changes(path, sql, jobs)


def refuse_changes(path: Path, sql: sqlite3.Connection, jobs: Sequence[Job]) -> None:
    changed = [f"[{job.name}] {listing(own, 6)}" for job in jobs if (own := changes(sql, job))]
    if changed:
        raise InputError(
            f"{path} holds results from other settings: {'; '.join(changed)}. Give another "
            "output, or discard those results with --replace"
        )


def stored_settings(sql: sqlite3.Connection, job: str) -> str | None:
    """A job's settings as the file holds them, in JSON; None if it has no such job."""
    row = sql.execute("SELECT settings FROM jobs WHERE name = ?", (job,)).fetchone()
    return row[0] if row else None


def changes(sql: sqlite3.Connection, job: Job) -> list[str]:
    """A phrase for each setting that differs from the stored one."""
    if (text := stored_settings(sql, job.name)) is None:
        return []
    old, new = job.defaults | json.loads(text), job.settings
    if model := old.get("model"):
        model.setdefault("one_speed", _had_one_speed(model))
    if _had_other_channels(sql, job):
        old |= {name: new.get(name) for name in ("templates", "data.channels")}
    # What an early release did not store is taken to be unchanged, in the episodes' job too.
    old = {name: new[name] for name in new if name.endswith("response_stages")} | old
    names = sorted(old.keys() | new.keys())
    return [_change(n, old.get(n), new.get(n)) for n in names if old.get(n) != new.get(n)]


def _had_other_channels(sql: sqlite3.Connection, job: Job) -> bool:
    """Early releases cut templates on every kind of sensor. They are known by having no ledger."""
    old = json.loads(stored_settings(sql, job.name) or "{}")
    return old.get("templates") != job.settings.get("templates") and not has_entries(sql, job.name)


def adopt_channels(sql: sqlite3.Connection, job: Job) -> None:
    """Store the channels that a job's templates have now, if an early release gave them others."""
    if _had_other_channels(sql, job):
        row = json.dumps(job.settings), job.name
        sql.execute("UPDATE jobs SET settings = ? WHERE name = ?", row)
        warn(
            f"[{job.name}] an earlier release cut these templates on other channels; its rows "
            "stay, and --rescan does them again"
        )


def _had_one_speed(model: dict[str, Any]) -> bool:
    """Early releases did not store this, but such a model has the default vs to the last digit."""
    return (
        "qs" not in model
        and len(model.get("vp", ())) == 1
        and model["vs"] == [model["vp"][0] / math.sqrt(3)]
    )


def _change(name: str, old: Any, new: Any) -> str:
    was, now = (json.dumps(value).replace("null", "unset") for value in (old, new))
    is_readable = len(was + now) < _LONGEST_QUOTE and "sha256:" not in was + now
    return f"{name} was {was} and is {now}" if is_readable else f"{name} has changed"
