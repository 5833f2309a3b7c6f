"""Data with a gap every 5 s against the same data whole, in CPU time on one thread."""

import time

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import swarm
import truth
import volcseis as vs

RATE, DAY, MOST = 50, 86_400, 3
KINDS = ("whole", "on the grid", "off the grid")
EVENTS = np.arange(100.4, DAY, 600)
NETWORK = truth.ring(truth.THESIS_SOURCE[:2], 6, 4)


def inventory():
    response = Response.from_paz([0, 0], [-0.04 + 0.04j, -0.04 - 0.04j], 1e9, 1, "M/S", "COUNTS")
    sites = [
        Station(code, *place, channels=[Channel("HHZ", "", *place, 0, response=response)])
        for code, place in NETWORK.items()
    ]
    return Inventory([Network("XX", sites)])


def written(folder, rows):
    """A file for each kind. The gaps take 0.2 s from every 5 s."""
    whole = truth.stream(list(NETWORK)[: len(rows)], np.rint(rows).astype(np.int32), RATE)
    whole.write(folder / KINDS[0], "MSEED", reclen=512)
    random = np.random.default_rng(1)
    for kind, jitter in zip(KINDS[1:], (0, 0.45), strict=True):
        pieces = obspy.Stream()
        for code, trace in zip(NETWORK, whole, strict=False):
            for first in range(0, len(trace), 250):
                start = truth.START + (first + random.uniform(-jitter, jitter)) / RATE
                pieces += truth.stream([code], [trace.data[first : first + 240]], RATE, start)
        pieces.write(folder / kind, "MSEED", reclen=512)
    return folder


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    counts = np.random.default_rng(0).normal(0, 100, DAY * RATE)
    for second in EVENTS:
        counts[round(second * RATE) :][: 4 * RATE] += (
            2000 * swarm.template(channels=1)[0].data[: 4 * RATE]
        )
    return written(tmp_path_factory.mktemp("day"), [counts])


@pytest.fixture(scope="module")
def tremor(tmp_path_factory):
    """A channel-day, shared among six stations."""
    stream = truth.tremor(NETWORK, truth.THESIS_SOURCE, duration=DAY // 6, snr=10, kind="scattered")
    rows = np.array([trace.data for trace in stream])
    return written(tmp_path_factory.mktemp("tremor"), 1000 * rows / rows.std())


def compared(scores, name, folder, job):
    """The results for each kind. Their best times go into the notes."""
    seconds, results = {kind: [] for kind in KINDS}, {}
    for kind in KINDS * 3:
        start = time.process_time()
        results[kind] = job(folder / kind)
        seconds[kind].append(time.process_time() - start)
    whole, on, off = (min(seconds[kind]) for kind in KINDS)
    scores.notes.append(
        f"Gaps, {name}: {whole:.2f} s whole, {on / whole:.1f}x on the grid and {off / whole:.1f}x "
        f"off it; at most {MOST}x is {'met' if max(on, off) <= MOST * whole else 'MISSED'}"
    )
    return results.values()


@pytest.mark.parametrize(
    "options", [{}, {"rate": 20}, {"remove": "response"}, {"rate": 20, "remove": "response"}]
)
def test_templates(scores, day, options):
    stations = inventory()
    library = vs.detect.cut_templates(
        day / "whole",
        times=[truth.START + EVENTS[0]],
        length=4,
        band=(1, 8),
        stations=stations,
        **options,
    )

    def job(file):
        return vs.detect.templates(file, library, stations=stations, threshold=0.8, threads=1)

    for found in compared(scores, f"templates {options}", day, job):
        assert [row.time - truth.START for row in found] == pytest.approx(EVENTS, abs=0.02)


@pytest.mark.filterwarnings("ignore:the stretches between gaps")
def test_episodes(scores, day):
    for found in compared(scores, "tremor", day, lambda file: vs.detect.tremor(file, threads=1)):
        assert len(found) == 0


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("amplitude", {"remove": "sensitivity"}),
        ("amplitude", {"remove": "response"}),
        ("envelope", {}),
        ("semblance", {}),
    ],
)
def test_locators(scores, tremor, method, options):
    volcano = vs.Volcano(inventory(), 3.8, radius=4, depths=(-2, 3), spacing=0.5)
    window = 4 if method == "semblance" else 120

    def job(file):
        locate = getattr(vs.locate, method)
        return locate(file, volcano, band=(1, 5), window=window, step=120, threads=1, **options)

    for found in compared(scores, f"{method} {options}", tremor, job):
        assert len(found) >= DAY // 6 // 120 - 1
