"""Collects what the benchmarks measure, and prints it as ratios to the peers."""

import time
from dataclasses import dataclass, field

import pytest

import volcseis as vs


@dataclass
class Scores:
    rates: dict = field(default_factory=dict)
    targets: list = field(default_factory=list)
    notes: list = field(default_factory=list)


SCORES = Scores()


@pytest.fixture
def threads():
    return vs.kernels.info()["threads"]


@pytest.fixture
def scores():
    return SCORES


@pytest.fixture
def measure(benchmark):
    """Time a job, keep its best rate, and return its result."""

    def run(workload, name, job, work, unit, rounds=3):
        benchmark.group = workload
        times = []

        def timed():
            start = time.perf_counter()
            result = job()
            times.append(time.perf_counter() - start)
            return result

        result = benchmark.pedantic(timed, rounds=rounds)
        SCORES.rates.setdefault(workload, {})[name] = (work / min(times), unit)
        return result

    return run


def pytest_terminal_summary(terminalreporter):
    write = terminalreporter.write_line
    info = vs.kernels.info()
    terminalreporter.section(
        f"volcseis against its peers ({info['simd']}, {info['threads']} threads)"
    )
    for workload, rates in SCORES.rates.items():
        write(workload)
        ours = next(iter(rates.values()))[0]
        for name, (rate, unit) in rates.items():
            ratio = "" if name.startswith("volcseis") else f"volcseis is {ours / rate:,.1f}x"
            write(f"  {name:34}{rate:14,.1f} {unit:31}{ratio}")
    for workload, ours, peer, factor in SCORES.targets:
        rates = SCORES.rates.get(workload, {})
        verdict = f"not measured: {peer} is absent"
        if ours in rates and peer in rates:
            ratio = rates[ours][0] / rates[peer][0]
            verdict = f"{ratio:,.1f}x, {'met' if ratio >= factor else 'MISSED'}"
        write(f"Target, {ours} at {factor:,}x {peer}: {verdict}")
    for note in SCORES.notes:
        write(note)
    for report in terminalreporter.stats.get("skipped", []):
        write(f"Absent: {report.longrepr[2].removeprefix('Skipped: ')}")
