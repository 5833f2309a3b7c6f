"""Writing one table of a results file in another format."""

from typing import Literal

from volcseis._checks import PathLike, choice
from volcseis._errors import InputError
from volcseis._files import as_path, output_format
from volcseis._times import TimeLike
from volcseis.io.results.files import write_frame
from volcseis.pipeline.config import names_file
from volcseis.pipeline.store.layout import TABLES
from volcseis.pipeline.store.results import Results


def export(
    results: PathLike | Results,
    path: PathLike,
    *,
    table: Literal["detections", "episodes", "locations", "chunks", "availability"],
    job: str | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
) -> int:
    """Write one table of some results, in the format that the extension names.

    The file is written whole or not at all.

    Args:
        results: The SQLite file of a scan or a live run, or its `Results`.
        path: The file to write. Every table can be ``.csv``. Detections, episodes and locations can
            also be ``.json``, and detections and locations QuakeML, as ``.xml``.
        table: Which one, as the method of `Results` with this name gives it.
        job: Only the rows of the job with this name.
        start: Only the rows from this time on, in UTC.
        end: Only the rows before this time.

    Returns:
        The count of rows that were written.

    Raises:
        InputError: If the table cannot be written in that format, if no such job gives the table,
            or if `path` is the results file or a file that a run's configuration names.

    Example:
        >>> import volcseis as vs
        >>> count = vs.export("results.sqlite", "catalogue.xml", table="detections")
        >>> count == len(vs.read_detections("catalogue.xml")) > 0
        True
    """
    source = results if isinstance(results, Results) else Results(results)
    choice("table", table, (*TABLES, "chunks", "availability"))
    output_format(path, TABLES[table]._SUFFIXES if table in TABLES else (".csv",))
    file = as_path(path)
    if file.resolve() == source.path.resolve():
        raise InputError(f"{path} is the results file itself")
    if file.exists() and any(names_file(text, file) for text in source.runs["config"]):
        raise InputError(f"{path} is one of the files in the run's configuration; rename it")
    found = getattr(source, table)(job=job, start=start, end=end)
    if table in TABLES:
        found.write(path)
    else:
        write_frame(found, path)
    return len(found)
