"""The events' places in each model, from the same search that the user will run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import volcseis as vs
from volcseis._errors import keeping_warnings
from volcseis._ledger import recorded
from volcseis.earth.volcano import Volcano
from volcseis.results.corrections import StationCorrections
from volcseis.results.locations import Locations
from volcseis.results.picks import Picks


@dataclass(frozen=True, eq=False)
class Locator:
    picks: Picks
    max_distance: float
    threads: int | None
    seed: int

    def locate(self, volcano: Volcano, corrections: StationCorrections | None = None) -> Locations:
        """All the events, with their errors."""
        return self._run(self.picks, volcano, corrections=corrections)

    def best_fit(
        self,
        volcano: Volcano,
        corrections: StationCorrections | None = None,
        ids: Sequence[str] | None = None,
    ) -> Locations:
        """For their places and residuals alone, so without the model's error."""
        picks = self.picks if ids is None else self.picks.select(ids)
        return self._run(picks, volcano, corrections=corrections, model_error=0)

    def _run(self, picks: Picks, volcano: Volcano, **options: Any) -> Locations:
        options |= {"max_distance": self.max_distance, "threads": self.threads, "seed": self.seed}
        # The picks were screened once, with warnings, and each row's status tells the rest.
        with keeping_warnings():
            return recorded(lambda: vs.locate.picks(picks, volcano, **options))[0]
