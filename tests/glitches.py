"""What a digitiser records that is not ground motion, and ground motion that looks like it.

Each maker takes noise of about 100 counts, its rate and a random generator. What it adds begins at
`AT` seconds. A fault returns the samples and the seconds that it lasts.
"""

import numpy as np
from scipy import signal

AT, SECONDS = 90, 240
OVER = 8


def noise(rate, random, microseism=0.0, seconds=SECONDS):
    """Noise up to the corner of an anti-alias filter, on an offset."""
    count = round(seconds * rate)
    hiss = signal.lfilter(signal.firwin(41, 0.8), 1, random.standard_normal(count + 41))[41:]
    swell = np.sin(2 * np.pi * random.uniform(0.12, 0.25) * np.arange(count) / rate)
    return 500 + 100 * hiss + microseism * swell


def since(x, rate, random=None, over=1):
    """The seconds since `AT`, or since a random moment in the sample after it."""
    late = random.uniform(0, 1 / rate) if random else 0
    return np.arange(over * len(x)) / (over * rate) - AT - late


def digitised(function, x, rate, random):
    """A function of time as it leaves a digitiser's anti-alias filter."""
    fine = function(since(x, rate, random, OVER))
    taps = signal.firwin(40 * OVER + 1, 0.88 / OVER, window=("kaiser", 7))
    return signal.resample_poly(fine, 1, OVER, window=taps, padtype="edge")


def sampled(function, x, rate, random):
    """The same without a filter, as a synthetic is often made."""
    return function(since(x, rate, random))


def part(rate, seconds):
    return slice(round(AT * rate), round((AT + seconds) * rate))


def sign(random):
    return random.choice([-1, 1])


def filled(how, after=np.asarray, seconds=60):
    def make(x, rate, random):
        x, hole = np.rint(x), part(rate, seconds)
        line = np.linspace(x[hole.start - 1], x[hole.stop], hole.stop - hole.start + 2)[1:-1]
        x[hole] = {"zeros": 0, "held": line[0], "line": line}[how]
        return after(x), seconds

    return make


def filtered(both_ways):
    def make(x, rate, random):
        x[part(rate, 100)] = 0
        sos = signal.butter(4, (random.uniform(0.5, 1), 0.35 * rate), "band", fs=rate, output="sos")
        return (signal.sosfiltfilt if both_ways else signal.sosfilt)(sos, x), 100

    return make


def tapered(x):
    return (x - x.mean()) * np.hanning(10 * len(x))[len(x) : 2 * len(x)]


def repeated(x, rate, random):
    hole, block = part(rate, 40), random.integers(40, round(10 * rate))
    x[hole] = np.resize(x[hole.start - block : hole.start], hole.stop - hole.start)
    return np.rint(x), 40


def toggling(values, after=np.asarray):
    def make(x, rate, random):
        hole = part(rate, 100)
        x[hole] = random.integers(0, values, hole.stop - hole.start) - 3
        return after(np.rint(x)), 100

    return make


def spike(values):
    def make(x, rate, random):
        own = values(random)
        x[round(AT * rate) + np.arange(len(own))] += own
        return np.rint(x), len(own) / rate

    return make


def packet(counts, bits=24):
    def make(x, rate, random):
        count = random.integers(*counts)
        x[round(AT * rate) + np.arange(count)] = random.uniform(-0.5, 0.5, count) * 2**bits
        return np.rint(x), count / rate

    return make


def marker(x, rate, random):
    x[round(AT * rate) + np.arange(8)] = random.choice([-12345, -99999])
    return np.rint(x), 8 / rate


def bit_errors(x, rate, random):
    count = 60 * random.integers(2, 5)
    places = round(AT * rate) + random.choice(round(60 * rate), count, replace=False)
    x[places] += random.choice([-1, 1], count) * 2.0 ** random.integers(12, 20, count)
    return np.rint(x), 60


def added(way, function, seconds):
    def make(x, rate, random):
        return np.rint(x + sign(random) * way(function(rate, random), x, rate, random)), seconds

    return make


def step(rate, random):
    size = 10 ** random.uniform(3.7, 6)
    return lambda t: size * (t >= 0)


def leaking(shortest):
    def function(rate, random):
        size, life = 10 ** random.uniform(4.8, 5.5), random.uniform(shortest / rate, 0.4)
        return lambda t: size * np.exp(-t.clip(0) / life) * (t >= 0)

    return function


def impulse(rate, random):
    size = 10 ** random.uniform(4, 6)
    return lambda t: size * OVER * (np.arange(len(t)) == np.argmax(t >= 0))


def boxcar(rate, random):
    return lambda t: 3e4 * ((t >= 0) & (t < 0.6))


def square(rate, random):
    frequency = 10 ** random.uniform(0, np.log10(rate / 12))
    return lambda t: 5e3 * np.sign(np.sin(2 * np.pi * frequency * t)) * ((t >= 0) & (t < 30))


def binary(samples):
    def function(rate, random):
        bits, clock = random.choice([-5e3, 5e3], 40 * round(rate)), rate / samples
        return lambda t: bits[(t.clip(0, 30) * clock).astype(int)] * ((t >= 0) & (t < 30))

    return function


def sine(frequency=None, seconds=30):
    def function(rate, random):
        omega = 2 * np.pi * (frequency or random.uniform(1, rate / 4))
        return lambda t: 1e4 * np.sin(omega * t) * ((t >= 0) & (t < seconds))

    return function


def swing(period, damping, size):
    def function(rate, random):
        omega, h = 2 * np.pi / period, random.uniform(*damping)
        fade, turn = h * omega, np.sqrt(1 - h * h) * omega
        return lambda t: size * np.exp(-fade * t.clip(0)) * np.sin(turn * t.clip(0))

    return function


def quake(rate, random, decay=(0.1, 1.5), sizes=(3, 6)):
    """It begins at its full size, with waves up to the Nyquist frequency."""
    tones, phases = random.uniform(0.05, 0.48, 12) * rate, random.uniform(0, 7, 12)
    size, seconds = 10 ** random.uniform(*sizes) / 3, random.uniform(*decay)

    def function(t):
        near, total = (t >= 0) & (t < 25 * seconds), np.zeros(len(t))
        waves = np.sin(2 * np.pi * tones * t[near, None] + phases).sum(axis=1)
        total[near] = size * np.exp(-t[near] / seconds) * waves
        return total

    return function


def white_quake(rate, random):
    size, seconds = 10 ** random.uniform(3, 6), 10 ** random.uniform(-1, 1)
    return lambda t: size * random.normal(size=len(t)) * np.exp(-t.clip(0) / seconds) * (t >= 0)


def ricker(rate, random):
    frequency, size = random.uniform(0.03, 0.3) * rate, 10 ** random.uniform(3, 6)
    return lambda t: size * (1 - 2 * (u := (np.pi * frequency * t) ** 2)) * np.exp(-u)


def n_wave(rate, random):
    half, size = 10 ** random.uniform(np.log10(2 / rate), 0.3), 10 ** random.uniform(3, 6)
    return lambda t: size * (1 - t / half) * ((t >= 0) & (t < 2 * half))


def blast(rate, random):
    """Friedlander's wave, which jumps at its front."""
    length, size = 10 ** random.uniform(np.log10(1.5 / rate), 0.3), 10 ** random.uniform(3, 6)
    return lambda t: size * (1 - t / length) * np.exp(-t.clip(0) / length) * (t >= 0)


def tilt(rate, random):
    shaking, rise = quake(rate, random, (0.3, 2), (4, 4.5)), 10 ** random.uniform(-2.5, 0.5)
    size = 10 ** random.uniform(4, 5)
    return lambda t: shaking(t) + size * (t / rise).clip(0, 1)


def tremor(count):
    def function(rate, random):
        f0, size = random.uniform(0.5, 0.4 * rate / max(count, 4)), 10 ** random.uniform(3, 5)
        tones = [(k, random.uniform(0.1, 1) / k, random.uniform(0, 7)) for k in range(1, count + 1)]
        return lambda t: (
            size
            * np.interp(t, [0, 5, 95, 100], [0, 1, 1, 0])
            * sum(a * np.sin(2 * np.pi * k * f0 * t + phase) for k, a, phase in tones)
        )

    return function


def clipped(x, rate, random):
    """An event of 3 to 100 times the digitiser's range, in a band that is well sampled."""
    t = since(x, rate)
    sos = signal.butter(4, (0.02, 0.2), "band", output="sos")
    waves = signal.sosfilt(sos, random.standard_normal(len(x)))
    size = 10 ** random.uniform(0.5, 2) * 8192 / waves.std()
    return np.rint(x + size * waves * np.exp(-t.clip(0) / 4) * (t > 0)).clip(-8192, 8191), 2


def coarse(x, rate, random):
    hiss = random.uniform(0.35, 3) * random.standard_normal(len(x))
    return np.rint(hiss + quake(rate, random, sizes=(1, 3))(since(x, rate)))


def ground(way, function):
    return lambda *given: added(way, function, 0)(*given)[0]


# By name: the maker, the reasons that may be given, and the least share that they must cover.
FILL = ("padded", "flat", "filled")
FAULTS = {
    "zeros": (filled("zeros"), FILL, 1),
    "a moment of zeros": (filled("zeros", seconds=0.5), FILL, 1),
    "held": (filled("held"), FILL, 1),
    "line": (filled("line"), FILL, 1),
    "short line": (filled("line", seconds=0.7), FILL, 0.9),
    "float32 line": (filled("line", np.float32), FILL, 1),
    "rounded line": (filled("line", np.rint), FILL, 1),
    "truncated line": (filled("line", np.trunc, 3), FILL, 1),
    "detrended zeros": (filled("zeros", signal.detrend), FILL, 1),
    "detrended float32": (filled("zeros", lambda x: signal.detrend(np.float32(x))), FILL, 1),
    "tapered zeros": (filled("zeros", tapered), FILL, 1),
    "filtered zeros": (filtered(False), FILL, 0.85),
    "zeros filtered both ways": (filtered(True), FILL, 0.8),
    "repeated": (repeated, ("repeated",), 0.95),
    "one bit": (toggling(2), ("stuck",), 0.97),
    "three values": (toggling(3), ("stuck",), 0.97),
    "two bits": (toggling(4), ("stuck",), 0.97),
    "toggling in m/s": (toggling(3, lambda x: np.float32(1.3e-9 * x)), ("stuck",), 0.97),
    "toggling by 256": (toggling(2, lambda x: 256 * x), ("stuck",), 0.97),
    "toggling, demeaned": (toggling(3, lambda x: x - x.mean()), ("stuck",), 0.97),
    "marker": (marker, FILL, 1),
    "short packet": (packet((6, 20)), ("corrupt",), 1),
    "packet": (packet((20, 90), 32), ("corrupt",), 1),
    "long packet": (packet((400, 500)), ("corrupt",), 1),
    "bit errors": (bit_errors, ("spiky",), 0.85),
    "leaking step": (added(sampled, leaking(1.5), 0.2), ("step",), 1),
    "smeared leaking step": (added(digitised, leaking(4), 0.2), ("step",), 1),
    "spike": (spike(lambda r: [sign(r) * 10 ** r.uniform(3.5, 7)]), ("spike",), 1),
    "wide spike": (spike(lambda r: [sign(r) * 2e4] * r.integers(2, 6)), ("spike",), 1),
    "doublet": (spike(lambda r: [3e4, -3e4]), ("spike",), 1),
    "garbage": (spike(lambda r: r.uniform(-(2**30), 2**30, r.integers(2, 6))), ("spike",), 1),
    "smeared spike": (added(digitised, impulse, 0.1), ("smeared_spike",), 1),
    "step": (added(sampled, step, 0.03), ("step",), 1),
    "smeared step": (added(digitised, step, 0.1), ("step",), 1),
    "boxcar": (added(sampled, boxcar, 0.6), ("step",), 1),
    "square": (added(sampled, square, 30), ("calibration",), 0.95),
    "smeared square": (added(digitised, square, 30), ("calibration", "step", "clipped"), 0.8),
    "binary": (added(sampled, binary(10), 30), ("calibration", "step"), 0.8),
    "fast binary": (added(sampled, binary(2), 30), ("calibration",), 0.8),
    "sine": (added(digitised, sine(), 30), ("possible_calibration",), 0.99),
    "mass drop": (added(digitised, swing(1, (0.55, 0.8), 5e4), 0.8), ("calibration",), 1),
    "broadband step": (
        added(digitised, swing(30, (0.65, 0.75), 3e6), 10),
        ("possible_calibration",),
        0.95,
    ),
    "clipped": (clipped, ("clipped",), 0.3),
}

# By name: the maker, and the code of the channel that records it.
GROUND = {
    **{
        f"{function.__name__}, {way.__name__}": (ground(way, function), code)
        for function, code in (
            (quake, "HHZ"),
            (white_quake, "HHZ"),
            (ricker, "HHZ"),
            (tilt, "HHZ"),
            (n_wave, "HDF"),
            (blast, "HDF"),
        )
        for way in (digitised, sampled)
    },
    "airwave on a seismometer": (ground(digitised, n_wave), "HHZ"),
    "blast on a seismometer": (ground(digitised, blast), "HHZ"),
    "unfiltered blast on a seismometer": (ground(sampled, blast), "HHZ"),
    "one-bit": (lambda x, _, random: random.choice([-1.0, 1], len(x)), "HHZ"),
    "resonance": (ground(sampled, swing(0.7, (0.02, 0.25), 1e5)), "HHZ"),
    "monochromatic": (ground(sampled, tremor(1)), "HHZ"),
    "harmonic": (ground(sampled, tremor(5)), "HHZ"),
    "coarse": (coarse, "HHZ"),
    "coarse, in m/s": (lambda *given: np.float32(1.3e-9 * coarse(*given)), "HHZ"),
    "noise": (lambda x, *_: np.rint(x), "HHZ"),
    "no noise": (lambda x, rate, random: tremor(3)(rate, random)(since(x, rate) * 0.3 + 33), "HHZ"),
    "rounded sine": (lambda x, rate, _: np.rint(1e3 * np.sin(np.pi * since(x, rate))), "HHZ"),
}
