"""20,000 events, in a process of its own so that its memory can be read: `make`, then `run`."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import quakes
import truth
import volcseis as vs
from peak_memory import peak_bytes

COUNT = 20_000
PLACES = quakes.sources(COUNT, 2, (2, 4.5))
FRAME = vs.LocalFrame(*quakes.CENTER)


def points(places):
    return np.column_stack([*FRAME.to_local(*places.T[:2]), places[:, 2]])


def make():
    random = np.random.default_rng(0)
    times = quakes.travel_times(PLACES) + random.normal(0, 0.005, (COUNT, 16))
    errors = random.normal(0, 0.2, (3, COUNT))
    latitude, longitude = truth.moved(PLACES.T[:2], *errors[:2])
    start = np.column_stack([latitude, longitude, PLACES[:, 2] + errors[2]])
    events = pd.DataFrame(start, columns=["latitude", "longitude", "depth_km"])
    events["time"] = [str(quakes.origin(index)) for index in range(COUNT)]
    events.to_csv("events.csv", index_label="id")
    near = KDTree(points(start)).query(points(start), 12)[1]
    both = np.column_stack([np.arange(COUNT).repeat(11), near[:, 1:].ravel()])
    labels = [(name, phase) for phase in "PS" for name in quakes.NETWORK]
    with Path("dt.cc").open("w") as file:
        for first, second in np.unique(np.sort(both), axis=0).tolist():
            file.write(f"# {first} {second} 0.0\n")
            for (name, phase), dt in zip(
                labels, (times[first] - times[second]).tolist(), strict=True
            ):
                file.write(f"{name} {dt:.5f} 1.0 {phase}\n")


def run():
    begun = time.perf_counter()
    found = vs.relocate.double_difference("events.csv", quakes.volcano(), correlation="dt.cc")
    found.write("found.csv")
    seconds, size = time.perf_counter() - begun, peak_bytes()
    rows = found.to_dataframe()
    misses = (
        points(rows[[start + name for name in ("latitude", "longitude", "depth_km")]].to_numpy())
        - points(PLACES)
        for start in ("start_", "")
    )
    with Path("dt.cc").open() as file:
        count = sum(line[0] != "#" for line in file)
    print(
        count, seconds, size, *(1000 * np.median(np.linalg.norm(miss, axis=1)) for miss in misses)
    )


if __name__ == "__main__":
    {"make": make, "run": run}[sys.argv[1]]()
