"""The fit on events that a model was not learned from."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from volcseis._checks import Mask
from volcseis._errors import warn
from volcseis.calibrate._model.catalogue import Catalogue
from volcseis.earth.model import PHASES
from volcseis.results.locations import Locations
from volcseis.results.picks import phase_kind

_SHARE, _MOST = 0.2, 500
COLUMNS = ("model", "n_events", "rms_s", "p_residual_s", "s_residual_s")


def held_back(catalogue: Catalogue, seed: int) -> Mask:
    """Some events at random, but no shot: each of those says too much to do without."""
    events = np.flatnonzero(~catalogue.is_shot)
    count = min(round(_SHARE * len(events)), _MOST)
    chosen = np.random.default_rng(seed).permutation(events)[:count]
    return np.isin(np.arange(len(catalogue)), chosen)


def compared(runs: Mapping[str, Locations]) -> pd.DataFrame:
    """A row for each model, from the picks that all could use. Warns if the last is no gain."""
    tables = [run.arrivals.to_dataframe() for run in runs.values()]
    common = np.all([table["status"].isin(["ok", "outlier"]) for table in tables], axis=0)
    common &= np.all([table["residual_s"].notna() for table in tables], axis=0)
    event = tables[0]["event"][common]
    phase = tables[0]["phase"][common].map(phase_kind)
    rows, misfits = [], []
    for name, table in zip(runs, tables, strict=True):
        sizes = table["residual_s"][common].abs()
        rms = np.sqrt((sizes**2).groupby(event).mean())
        rows.append((name, len(rms), rms.median(), *(sizes[phase == one].mean() for one in PHASES)))
        misfits.append(sizes.groupby(event).mean())
    # Compared event by event, a wrong pick counts alike on both sides.
    gains = misfits[0] - misfits[-1]
    if not gains.mean() > 2 * gains.sem():
        warn(
            f"the learned model fits the {len(gains)} events that were held back no better than "
            f"the start does, beyond chance: {1000 * misfits[-1].mean():.1f} ms against "
            f"{1000 * misfits[0].mean():.1f} ms; keep the start, or give more events"
        )
    return pd.DataFrame(rows, columns=list(COLUMNS))
