"""Loads the compiled core and applies VOLCSEIS_SIMD. The core is imported from here only."""

import os

from volcseis import _core as core
from volcseis._checks import choice
from volcseis._version import __version__

__all__ = ["core", "info"]

_LEVELS = core.Level.__members__

if _cap := os.environ.get("VOLCSEIS_SIMD", "").strip().lower():
    core.cap_level(_LEVELS[choice("the environment variable VOLCSEIS_SIMD", _cap, _LEVELS)])


def info() -> dict[str, str | int | bool]:
    """What the kernels run on.

    The keys are ``version``, ``simd`` (the CPU level in use), ``simd_supported`` (the highest
    that this CPU and build allow), ``openmp``, ``threads`` (the default) and ``compiler``.
    """
    return {
        "version": __version__,
        "simd": core.active_level().name,
        "simd_supported": core.supported_level().name,
        "openmp": core.has_openmp(),
        "threads": core.resolve_threads(0),
        "compiler": core.compiler.strip(),
    }
