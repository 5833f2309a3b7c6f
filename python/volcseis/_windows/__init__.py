"""The driver that runs a tremor locator over windows of a network's data."""
