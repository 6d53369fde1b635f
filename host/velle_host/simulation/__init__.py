"""Velle with no hardware: a simulated wearer, an emulated board, and the demos that join them."""
