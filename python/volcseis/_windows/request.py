"""What a caller asks of any tremor locator, whatever its method."""

from dataclasses import dataclass
from typing import Any

from volcseis._checks import thread_count
from volcseis._errors import InputError
from volcseis._progress import Report
from volcseis._times import TimeLike
from volcseis.earth.volcano import Volcano


@dataclass(frozen=True)
class Windowing:
    """The options that choose the data and cut it into windows."""

    window: float | None = None
    step: float | None = None
    start: TimeLike | None = None
    end: TimeLike | None = None
    channels: str | None = None

    def __post_init__(self) -> None:
        if self.window is None and self.step is not None:
            raise InputError("step needs a window length")

    def refuse_for_table(self, remove: str | None) -> None:
        """A table has been measured already, so none of these options could have an effect."""
        if remove not in ("auto", None) or any(one is not None for one in vars(self).values()):
            raise InputError("window, step, start, end, channels and remove are for waveforms")


@dataclass(frozen=True, eq=False)
class Request:
    """The data to locate, and where. `waveforms` may be a table, for a method that takes one."""

    waveforms: Any
    volcano: Volcano
    windowing: Windowing
    threads: int | None = None
    progress: bool | Report = False
    model_error: float | None = None

    @property
    def core_threads(self) -> int:
        """The count as the compiled core takes it, with 0 for all."""
        return thread_count(self.threads)
