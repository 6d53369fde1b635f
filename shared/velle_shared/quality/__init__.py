"""The first stage: judges the raw signal of each electrode."""
