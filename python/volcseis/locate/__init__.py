"""The locators, which turn data and a `Volcano` into `Locations`; and tests of a network."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
