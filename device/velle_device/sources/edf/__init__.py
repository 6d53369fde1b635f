"""Reads EDF and BDF a few records at a time. The device and the trainer share it, so both see the same microvolts."""
