"""What the locators must know of each station: its delays, its gain and its site factor."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
