"""The running device. `loop.py` holds the path of one step."""
