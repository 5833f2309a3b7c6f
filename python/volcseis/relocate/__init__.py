"""Locations relative to one another, in which what the paths and the stations share cancels."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
