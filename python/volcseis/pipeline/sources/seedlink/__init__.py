"""A SeedLink stream: what to ask for, a connection, its packets, and a feed that outlasts it."""

from volcseis.pipeline.sources.seedlink.asking import checked_address, selectors

__all__ = ["checked_address", "selectors"]
