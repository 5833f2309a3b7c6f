"""Stations, velocity models and elevation grids."""
