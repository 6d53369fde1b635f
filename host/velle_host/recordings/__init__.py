"""A recording in memory, the trials in it, and how to know it again."""
