"""The locators. Each takes its data and a `Volcano`, and returns `Locations`."""

from volcseis.locate._semblance import semblance

__all__ = ["semblance"]
