"""From recordings to a bundle: prepare, split, fit, fit the gate, and score."""
