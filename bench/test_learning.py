"""Learning a three-dimensional model, from the picks to the events' new places.

Each run is a process of its own, so that its peak memory is its own too.
"""

import os
import subprocess
import sys
import time

import pytest

import volcanoes
import volcseis as vs
from peak_memory import peak_bytes


@pytest.mark.parametrize(
    ("events", "stations", "target"), [(200, 10, "30 s"), (10_000, 30, "600 s and 4,000 MB")]
)
def test_volcseis(scores, events, stations, target):
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "VOLCSEIS_CACHE": "off"}
    command = [sys.executable, __file__, str(events), str(stations)]
    output = subprocess.check_output(command, env=os.environ | settings)
    seconds, busy, size, miss, held = map(float, output.split())
    scores.notes.append(
        f"A model from {events:,} events on {stations} stations: {seconds:.0f} s ({busy:.0f} s of "
        f"CPU) and {size / 1e6:,.0f} MB (target {target}); median miss {miss:.2f} km, "
        f"{held:.0%} held"
    )
    assert miss < 0.18


if __name__ == "__main__":
    cone = volcanoes.invented("cone", 1, int(sys.argv[2]))
    picks, places = cone.catalogue(int(sys.argv[1]))
    start, began, busy = cone.volcano(), time.perf_counter(), time.process_time()
    learned = vs.calibrate.model(picks, start)
    costs = time.perf_counter() - began, time.process_time() - busy, peak_bytes()
    score = volcanoes.score(learned.after, places)
    print(*costs, score.miss_km, score.held)
