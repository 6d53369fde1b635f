"""The last stage: turns a model's output into self-paced commands, or into the odds of a whole turn."""
