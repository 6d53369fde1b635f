"""Records the signal and its cues as BDF+."""
