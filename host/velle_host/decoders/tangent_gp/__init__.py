"""`tangent-gp`."""
