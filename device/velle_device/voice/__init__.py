"""Makes text into sound, away from the run loop."""
