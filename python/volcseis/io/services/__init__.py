"""The web services of FDSN data centres."""
