"""Picks, origins and differential times, in the formats of other programs."""
