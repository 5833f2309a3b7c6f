from dataclasses import replace
from itertools import pairwise

import numpy as np
import obspy
import pandas as pd
import pytest

import volcseis as vs
from swarm import record, seconds, template
from truth import START
from volcseis.detect import TemplateDetector
from volcseis.kernels._runtime import core

pytestmark = pytest.mark.filterwarnings("ignore:XX.B..HHZ is dead")


def chunks(stream, cuts):
    edges = [None, *(START + cut for cut in cuts), None]
    return [stream.slice(a, b, nearest_sample=False) for a, b in pairwise(edges)]


def pushed(library, parts, **options):
    detector = TemplateDetector(library, **options)
    results = [detector.push(part) for part in parts] + [detector.finish()]
    for before, after in pairwise(results):
        assert before.settings["end"] in (None, after.settings["start"])
    return vs.Detections(row for result in results for row in result)


def same(a, b):
    a, b = a.to_dataframe(), b.to_dataframe()
    assert (a.time - b.time).abs().max() <= pd.Timedelta(microseconds=1)
    pd.testing.assert_frame_equal(a.drop(columns="time"), b.drop(columns="time"), rtol=1e-6)


@pytest.fixture(scope="module")
def library():
    a = replace(vs.read_templates(template(0), band=(1, 10))[0], name="a")
    b = replace(vs.read_templates(template(1), band=(1.5, 9), rate=40)[0], name="b")
    return [a, b, replace(a, name="c", data=a.data[:, :120])]


def drumbeats(duration):
    """So close together that declustering runs in chains."""
    random = np.random.default_rng(1)
    times = np.cumsum(random.uniform(1.5, 6, duration // 4))
    stream = record(
        [(t, random.uniform(0.3, 2), i % 2) for i, t in enumerate(times)], duration, start=0.007
    )
    stream[1].data[4000:9000] = 0
    stream[2].data[12_000:12_003] = np.nan
    return stream


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"decluster": "within", "threshold": 0.3, "polarity": "either"},
        {"shift_factor": 50, "separation": 9},
    ],
    ids=["across", "within", "shifted"],
)
@pytest.mark.parametrize("count", [1, 6, pytest.param(120, marks=pytest.mark.slow)])
def test_any_chunks_give_the_batchs_detections(library, options, count):
    stream = drumbeats(500)
    batch = vs.detect.templates(stream, library, **options)
    cuts = np.sort(np.random.default_rng(count).uniform(0, 500, count))
    assert len(batch) > 25
    same(pushed(library, chunks(stream, cuts), **options), batch)


def test_with_a_mad_threshold():
    stream = record([(t, 0.4) for t in range(3000, 11_000, 450)], 8200, channels=2, start=2900)
    library = vs.read_templates(template(channels=2), band=(1, 10))
    batch = vs.detect.templates(stream, library, mad=8)
    assert len(batch) == 18
    same(pushed(library, chunks(stream, range(3100, 11_000, 700)), mad=8), batch)


def test_channels_in_turn_with_repeats_and_empty_chunks(library):
    stream = drumbeats(500)
    parts = []
    for chunk in chunks(stream, [100, 250, 400]):
        parts += [chunk[3:], obspy.Stream(), chunk[:2], chunk[3:], chunk[2]]
    same(pushed(library, parts), vs.detect.templates(stream, library))


def test_chunks_out_of_order_and_one_with_a_wrong_clock(library):
    stream = drumbeats(500)
    parts = chunks(stream, range(20, 500, 20))
    for index in range(3, 22, 5):
        parts[index : index + 2] = parts[index + 1], parts[index]
    stray = record([], 20, start=86_400)
    parts.insert(10, stray)
    same(pushed(library, parts), vs.detect.templates(stream + stray, library))


def test_a_gap_that_is_filled_too_late_is_warned_of(library):
    parts = chunks(record([]), range(20, 600, 20))
    with pytest.warns(vs.VolcseisWarning, match="00:01:00.* came after the scan had passed"):
        pushed(library, [*parts[:3], *parts[4:], parts[3]], max_lag=100)


def test_detections_come_soon_and_old_data_is_let_go(library):
    detector = TemplateDetector(library[0])
    for index, chunk in enumerate(chunks(record([(100, 1), (700, 1)], 1200), range(10, 1200, 10))):
        for detection in detector.push(chunk):
            assert 10 * (index + 1) - (detection.time - START) <= 40
        chunk[0].data[:] = 0
        # A minute of this is the history that the health check needs.
    assert sum(len(piece.samples) for piece in detector._pieces) < 6 * 50 * 100
    assert not detector.finish()
    with pytest.raises(vs.InputError, match="has finished"):
        detector.push(chunk)


def test_a_silent_channel_is_waited_for_and_then_given_up(library):
    stream = record([(100, 1)])
    detector = TemplateDetector(library[0], max_lag=200)
    found = [detector.push(chunk[1:]) for chunk in chunks(stream, range(100, 600, 100))]
    assert [len(result) for result in found] == [0, 0, 0, 0, 0, 1]
    assert found[5][0].n_channels == 5
    np.testing.assert_allclose(seconds(found[5]), [100], atol=0.001)
    with pytest.warns(vs.VolcseisWarning, match="after the scan had passed it.*max_lag"):
        detector.push(stream[0])


def test_data_that_no_template_shares(library):
    detector = TemplateDetector(library)
    detector.push(obspy.read())
    with pytest.raises(vs.InputError, match="share no channel with the data"):
        detector.finish()


@pytest.mark.parametrize("seed", range(5))
def test_declustering_is_greedy_and_its_early_verdicts_are_final(seed):
    random = np.random.default_rng(seed)
    times, reach = np.sort(random.integers(0, 2000, 400)), random.choice([8, 30], 400)
    groups, ranking = random.integers(0, 2, 400), random.permutation(400)
    kept = []
    for i in ranking:
        if not any(
            groups[i] == groups[k] and abs(times[i] - times[k]) < min(reach[[i, k]]) for k in kept
        ):
            kept.append(i)
    expected = np.where(np.isin(np.arange(400), kept), 1, 2)
    np.testing.assert_array_equal(
        core.decluster(times, reach, groups, ranking, -(10**6), 10**6), expected
    )
    known = np.sum(times < 1000)
    early = core.decluster(
        times[:known], reach[:known], groups[:known], ranking[ranking < known], -(10**6), 1000
    )
    assert 0 < np.sum(early == 0) < 40
    np.testing.assert_array_equal(early[early > 0], expected[:known][early > 0])
    rest = slice(known, None)
    late = core.decluster(
        times[rest], reach[rest], groups[rest], ranking[ranking >= known] - known, 1000, 10**6
    )
    assert 0 < np.sum(late == 0) < 40
    np.testing.assert_array_equal(late[late > 0], expected[rest][late > 0])
