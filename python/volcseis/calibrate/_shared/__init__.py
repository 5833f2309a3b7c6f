"""What the methods of calibration have in common."""
