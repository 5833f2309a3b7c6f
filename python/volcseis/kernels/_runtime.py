"""Loads the compiled core and applies VOLCSEIS_SIMD. The core is imported from here only."""

import os

import numpy as np

from volcseis import _core as core
from volcseis._checks import choice
from volcseis._version import __version__

__all__ = ["NATIVE_TYPES", "core", "info"]

# What the core reads in place, at any stride.
NATIVE_TYPES = (np.float32, np.float64, np.int32)

_LEVELS = core.Level.__members__

if _cap := os.environ.get("VOLCSEIS_SIMD", "").strip().lower():
    core.cap_level(_LEVELS[choice("the environment variable VOLCSEIS_SIMD", _cap, _LEVELS)])


def info() -> dict[str, str | int | bool]:
    """What the kernels run on, for a bug report or a benchmark.

    Returns:
        The keys ``version``, ``simd`` (the CPU level in use), ``simd_supported`` (the highest that
        this CPU and build allow), ``openmp``, ``threads`` (the default) and ``compiler``.

    Example:
        >>> import volcseis as vs
        >>> vs.kernels.info()["simd"] in ("baseline", "avx2", "avx512")
        True
    """
    return {
        "version": __version__,
        "simd": core.active_level().name,
        "simd_supported": core.supported_level().name,
        "openmp": core.has_openmp(),
        "threads": core.resolve_threads(0),
        "compiler": core.compiler.strip(),
    }
