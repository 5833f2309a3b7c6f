"""Waveform files and streams, read a span at a time."""
