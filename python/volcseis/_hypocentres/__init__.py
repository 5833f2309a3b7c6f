"""The search for hypocentres, and the screening of picks, for every method that uses picks."""
