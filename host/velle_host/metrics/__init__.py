"""Scores, all from the quantized bundle replayed through the device's own signal path."""
