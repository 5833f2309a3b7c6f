"""Files as loggers write them, packed here without the libraries that read them."""

import io
import struct

import numpy as np
import obspy

START = obspy.UTCDateTime("2021-03-04")


def noise(count, seed=0, size=300):
    return np.rint(size * np.random.default_rng(seed).standard_normal(count)).astype(np.int32)


def trace(samples, start=START, rate=100.0, name="XV.ALFA..HHZ"):
    made = obspy.Trace(np.asarray(samples), {"starttime": start, "sampling_rate": rate})
    made.id = name
    return made


def written(stream, form="MSEED", **options):
    stream.write(content := io.BytesIO(), form, **options)
    return content.getvalue()


def version_2(samples, start=START, rate=100.0, name="XV.ALFA..HHZ", **options):
    return written(trace(samples, start, rate, name), **{"reclen": 512} | options)


def log_record(start=START):
    text = np.frombuffer(b"clock locked", "S1").copy()
    return version_2(text, start, 0, "XV.ALFA..LOG", encoding="ASCII", reclen=256)


def _crc32c(content):
    crc = 0xFFFFFFFF
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def version_3(
    samples, start=START, rate=100.0, *, flags=0, extra=b"", encoding=3, name="XV_ALFA__H_H_Z"
):
    """One record of 32-bit integers. A negative rate is a period."""
    name, payload = f"FDSN:{name}".encode(), np.asarray(samples, "<i4").tobytes()
    time = start.ns % 10**9, start.year, start.julday, start.hour, start.minute, start.second
    first = struct.pack("<2sBBIHHBBBBdI", b"MS", 3, flags, *time, encoding, rate, len(samples))
    rest = struct.pack("<BBHI", 1, len(name), len(extra), len(payload)) + name + extra + payload
    return first + struct.pack("<I", _crc32c(first + bytes(4) + rest)) + rest


def win_second(time, channels, *, win32=False):
    """One second of some channels, given by number. Each gets the narrowest width that will do."""
    body = b""
    for number, samples in channels.items():
        steps = np.diff(samples).tolist()
        bits = max((max(step, -step - 1).bit_length() + 1 for step in steps), default=0)
        width = 0 if bits <= 4 else -(-bits // 8)
        body += b"\1\1" * win32 + struct.pack(
            ">HHi", number, width << 12 | len(samples), samples[0]
        )
        if width:
            body += b"".join(step.to_bytes(width, "big", signed=True) for step in steps)
        else:
            pairs = zip(steps[::2], [*steps[1::2], 0], strict=False)
            body += bytes((high & 15) << 4 | low & 15 for high, low in pairs)
    if win32:
        return (
            bytes.fromhex(time.strftime("%Y%m%d%H%M%S00"))
            + struct.pack(">II", 10, len(body))
            + body
        )
    return struct.pack(">I", len(body) + 10) + bytes.fromhex(time.strftime("%y%m%d%H%M%S")) + body


def win(channels, seconds, start=START, rate=100, *, win32=False):
    """Some of the seconds of whole channels."""
    parts = ({n: own[s * rate : (s + 1) * rate] for n, own in channels.items()} for s in seconds)
    blocks = (
        win_second(start + second, part, win32=win32)
        for second, part in zip(seconds, parts, strict=True)
    )
    return bytes(4) * win32 + b"".join(blocks)


def reasons(result):
    """By reason, the ledger's rows other than those that were simply used."""
    found = {}
    for row in result.ledger:
        if row.reason:
            found.setdefault(row.reason, []).append(row)
    return found


def seconds_of(row):
    return round(row.start - START, 3), round(row.end - START, 3)
