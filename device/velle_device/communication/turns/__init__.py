"""Talking by turns: the device sets the pace, and gathers weak evidence until it is sure."""
