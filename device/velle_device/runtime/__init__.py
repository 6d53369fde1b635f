"""The running device. `loop.py` holds the path of one step, and `serve.py` all that happens between steps."""
