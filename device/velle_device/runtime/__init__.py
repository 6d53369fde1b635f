"""The running device. `loop.py` is the run loop, and `serve.py` keeps it turning as a service."""
