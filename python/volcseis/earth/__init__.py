"""The volcano: stations, local frame, velocity model, topography and search volume."""
