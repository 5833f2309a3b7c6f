"""Seeded damage to a good file, for the property tests of the parsers."""

import random
import warnings
import zlib
from contextlib import suppress

from hypothesis import settings

import volcseis as vs

PIECES = [
    *(piece.encode() for piece in "\n\r\t ,;|.:-+#!*\"'()[]{}<>=/0179eENSW°\0٣²\x0c"),
    *(b"", b"", b"\n\n", b"     ", b"nan", b"inf", b"1e999", b"1e-320", b"9" * 25, b"null", b"[]"),
    *(b"\xff" * 4, b"\x7f\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0" * 8),
]


def damaged(content: bytes, chance: random.Random) -> bytes:
    """The content with a few edits, of its bytes or of its lines; or now and then any bytes."""
    for _ in range(chance.randint(1, 3)):
        at, piece, kind = chance.randint(0, len(content)), chance.choice(PIECES), chance.random()
        if kind < 0.4:
            content = content[:at] + piece + content[at + len(piece) :]
        elif kind < 0.7:
            content = content[:at] + piece + content[at + chance.randint(0, 12) :]
        elif kind < 0.8:
            content = content[:at]
        elif kind < 0.95:
            lines = content.splitlines(keepends=True)
            content = b"".join(
                line for line in lines for _ in range(chance.choice((0, 1, 1, 1, 2)))
            )
        else:
            content = content[: chance.choice((0, 4, at))] + chance.randbytes(
                chance.randint(0, 300)
            )
    return content


def check_any_damage(read, file, content):
    """Each damaged copy gives a result or one of our errors, and no warning but ours."""
    content = content.encode() if isinstance(content, str) else content
    chance = random.Random(zlib.crc32(content))
    for _ in range(settings().max_examples // 4):
        file.write_bytes(changed := damaged(content, chance))
        try:
            with warnings.catch_warnings(action="ignore"), suppress(vs.InputError, vs.LimitError):
                warnings.filterwarnings("error", category=RuntimeWarning, module="volcseis")
                read(file)
        except Exception as error:
            error.add_note(f"The file held {changed[:2000]!r}")
            raise
