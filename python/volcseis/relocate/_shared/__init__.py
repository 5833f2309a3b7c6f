"""What the methods of relocation have in common."""
