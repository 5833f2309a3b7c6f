"""The files that volcseis writes, and reads back."""
