"""Each station's table of travel times in a 3-D model, solved when it is first used."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from volcseis._checks import Floats, require_memory
from volcseis._errors import InputError
from volcseis._version import __version__
from volcseis.earth.grid import Values
from volcseis.earth.lattice import Lattice
from volcseis.earth.model import Phase
from volcseis.earth.table_cache import TableCache
from volcseis.kernels._eikonal import sweep_bytes
from volcseis.kernels._runtime import core

# Raise this with any change to the solver's answers, so that older tables are not found.
_FORMAT = 2
# Positions are rounded to this share of the spacing, so that a station has one table whichever
# frame its position came through.
_ROUNDING = 1e-3
# Tables go to disk in batches of this many, which frees their memory.
_BATCH = 32

_Place = tuple[float, ...]


class StationTables:
    """A table holds the time, or t*, from each node to a station, over the straight distance."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self._held: dict[tuple[str, _Place], Values] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker is sent no tables. It finds them on disk."""
        return StationTables, (self.lattice,)

    def rounded(self, stations: Floats) -> Floats:
        """The places, in km from node 0, for which these stations' tables are solved."""
        step = _ROUNDING * self.lattice.spacing
        return np.asarray(np.rint(stations / step) * step + 0.0)

    def get(self, stations: Floats, phase: Phase, t_star: bool, threads: int) -> list[Values]:
        """`stations` are rounded places."""
        kind, places = f"{phase} t*" if t_star else phase, list(map(tuple, stations.tolist()))
        if missing := [place for place in dict.fromkeys(places) if (kind, place) not in self._held]:
            times = self.get(np.array(missing), phase, False, threads) if t_star else None
            self._fetch(kind, missing, times, threads)
        return [self._held[kind, place] for place in places]

    def _fetch(
        self, kind: str, places: Sequence[_Place], times: Sequence[Values] | None, threads: int
    ) -> None:
        """Find the tables on disk, or else solve them. t* needs the tables of `times`."""
        lattice, count = self.lattice, len(self._held) + len(places)
        require_memory(
            4 * (count + 2) * math.prod(lattice.shape)
            + sweep_bytes(lattice.shape, len(places), threads),
            f"a set of {count} travel-time tables, of {' x '.join(map(str, lattice.shape))} nodes,",
            "thin the model out, cut it to the volcano, or use fewer stations",
        )
        cache, name = TableCache(lattice.model._is_cached), self._name()
        keys = [hashlib.sha256(repr((name, kind, at)).encode()).hexdigest() for at in places]
        with cache.reserved(name):
            found = [cache.load(key, lattice.shape) for key in keys]
            unsolved = [index for index, table in enumerate(found) if table is None]
            values = self._medium(kind) if unsolved else np.empty(0, np.float32)
            compiled = lattice.compiled()
            for first in range(0, len(unsolved), _BATCH):
                some = unsolved[first : first + _BATCH]
                solved: Sequence[Values] | Values
                if times is None:
                    at, what = [places[i] for i in some], core.Tabulated.apparent_slowness
                    solved = compiled.eikonal(values, at, what, threads)
                else:
                    solved = [compiled.t_star(times[i], values, places[i]) for i in some]
                for index, table in zip(some, solved, strict=True):
                    found[index] = cache.stored(keys[index], table)
            if unsolved:
                cache.trim()
        for place, kept in zip(places, found, strict=True):
            assert kept is not None
            self._held[kind, place] = kept

    def _medium(self, kind: str) -> Values:
        """The slowness, or one over Q, at the nodes."""
        model = self.lattice.model
        values = {"P": model.vp, "S": model.vs, "P t*": model.qp, "S t*": model.qs}[kind]
        if values is None:
            raise InputError(f"the model has no Q for {kind[0]}")
        return np.reciprocal(self.lattice.on_nodes(values))

    def _name(self) -> str:
        lattice = self.lattice
        nodes = (lattice.frame, lattice.shape, lattice.low.tolist(), lattice.spacing.tolist())
        digest = hashlib.sha256(repr((__version__, _FORMAT, lattice.model._digest, nodes)).encode())
        digest.update(b"" if lattice.ground is None else lattice.ground.tobytes())
        return digest.hexdigest()
