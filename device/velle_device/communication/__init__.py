"""Turns commands into phrases: by scanning with a switch, or by turns with imagery. `talker.py` chooses which."""
