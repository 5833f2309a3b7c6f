"""The jobs of a configuration, run on data that the caller pushes as it arrives."""

from typing import Any, Self

from obspy import Stream

from volcseis._checks import thread_count
from volcseis._errors import InputError, keeping_warnings
from volcseis._ledger import recorded
from volcseis.io.waveforms.source import Waveforms, WaveformsLike
from volcseis.pipeline.config import ConfigLike
from volcseis.pipeline.live.horizon import Lagging
from volcseis.pipeline.live.live_run import LiveRun
from volcseis.pipeline.preparation import PreparedRun


class Watcher:
    """Run a configuration's jobs on data that you push as it arrives, from a client of your own.

    The results are stored, and returned in the form that `watch` prints. Pieces may be of any
    length, may overlap, repeat or come out of order, and may hold any of the channels. A hole or a
    silent channel is waited for until ``max_lag`` seconds of later data have come. The samples
    that the jobs still need are kept in a file beside the results, so a new watcher goes on where
    the last one stopped. Use it in a ``with`` block, or call `close`.

    Args:
        config: A TOML file, or a mapping of the same form. It needs no archive and no server.
        threads: How many to use; every core by default.
        replace: Discard the stored results of jobs whose settings have changed. Without it, a
            changed setting is an error.

    Raises:
        InputError: If the configuration has a mistake, or no job that reads waveforms.
        VolcseisError: If another live run has the same results file.

    Example:
        >>> import obspy
        >>> import volcseis as vs
        >>> config = {
        ...     "output": "pushed.sqlite",
        ...     "detect": {"templates": {"template": "template.mseed", "band": [0.3, 2]}},
        ... }
        >>> stream, found = obspy.read("explosions.mseed"), []
        >>> with vs.Watcher(config) as watcher:
        ...     for piece in stream.slide(600, 600, include_partial_windows=True):
        ...         found += watcher.push(piece)
        >>> found[0]["table"], found[0]["template"], found[0]["provisional"]
        ('detections', 'template', False)
    """

    def __init__(
        self, config: ConfigLike, *, threads: int | None = None, replace: bool = False
    ) -> None:
        count = thread_count(threads)
        with keeping_warnings() as warnings:
            run = PreparedRun(config)
        self._live, self._is_closed = LiveRun(run, run.named_channels(), count, replace), False
        try:
            self._live.store.warn(list(warnings))
        except BaseException:
            self._release()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        self._release()

    def push(self, waveforms: WaveformsLike) -> list[dict[str, Any]]:
        """Take some data, and run the jobs that now have enough.

        Args:
            waveforms: A Stream, a Trace, a Record or files.

        Returns:
            The new results, which are stored already. Each has its ``table``, its ``job``, whether
            it is ``provisional``, and the table's columns. A tremor episode comes as provisional
            when it begins and when it ends, and once more when it is final.

        Raises:
            InputError: If the waveforms cannot be read, or the watcher is closed.
            VolcseisError: If the results cannot be stored.
        """
        if isinstance(waveforms, Stream) and not any(len(trace) for trace in waveforms):
            return []
        if self._is_closed:
            raise InputError("the watcher is closed; make a new one")
        pieces, account = recorded(lambda: Waveforms(waveforms).whole())
        self._live.losses.add(account.entries)
        self._live.add(pieces)
        return self._live.advance(Lagging())

    def close(self) -> list[dict[str, Any]]:
        """Run the jobs on the rest of the data, and release the files.

        Returns:
            The last results, in the form that `push` gives. Those that later data could change
            are provisional, and the next run replaces them. A second call returns none.

        Raises:
            VolcseisError: If the results cannot be stored.
        """
        if self._is_closed:
            return []
        try:
            return self._live.finish()
        finally:
            self._release()

    def _release(self) -> None:
        self._is_closed = True
        self._live.close()
