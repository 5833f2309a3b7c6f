"""The cost of many small files."""

import os
import time

import pytest

import recorders
import volcseis as vs
from recorders import START

RATE, FEW, MANY = 50, 720, 7200


@pytest.mark.parametrize("form", ["SAC", "MSEED"])
def test_ten_times_the_files(tmp_path, scores, form):
    """A file for each minute, and an event in every tenth."""
    event = recorders.noise(8 * RATE, 10**6, 3000)
    recorders.trace(event, rate=RATE).write(str(tmp_path / "event"), "MSEED")
    options = {"template": tmp_path / "event", "band": (1, 10)}
    for count in (FEW, MANY):
        (tmp_path / str(count)).mkdir()
    for minute in range(MANY):
        samples = recorders.noise(60 * RATE, minute)
        samples[500 : 500 + len(event)] += event * (minute % 10 == 0)
        content = recorders.written(recorders.trace(samples, START + 60 * minute, RATE), form)
        for count in (FEW, MANY)[minute >= FEW :]:
            (tmp_path / str(count) / f"{minute:05}").write_bytes(content)

    def command(folder):
        return vs.detect.templates(folder, threads=1, **options)

    def scan(folder):
        config = {"data": {"files": folder}, "detect": {"templates": options}}
        output = tmp_path / f"{folder.name}.sqlite"
        return vs.scan(config | {"output": output}, threads=1).detections()

    def timed(job, count):
        # A changed file's headers are read again, as a new process would read them.
        for file in (tmp_path / str(count)).iterdir():
            os.utime(file)
        (tmp_path / f"{count}.sqlite").unlink(missing_ok=True)
        start = time.process_time()
        assert len(job(tmp_path / str(count))) == count // 10
        return time.process_time() - start

    for job in (command, scan):
        timed(job, FEW)
        # The few are timed for as long as the many, and around them, so both meet the same load.
        runs = [timed(job, count) for count in [*[FEW] * 5, MANY, *[FEW] * 5]]
        times = (sum(runs) - runs[5]) / 10, runs[5]
        ratio = times[1] / times[0]
        scores.notes.append(
            f"Target, {MANY:,} files of {form} in a {job.__name__} at most 12x the CPU time of "
            f"{FEW}: {times[1]:.2f} and {times[0]:.2f} s, {ratio:.1f}x, "
            f"{'met' if ratio <= 12 else 'MISSED'}"
        )
