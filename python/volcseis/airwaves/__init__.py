"""Explosions heard through the ground and through the air (Mendo-Pérez et al. 2021)."""
