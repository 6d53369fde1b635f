"""A Cyton or Daisy on a pseudo-terminal, which real drivers can read."""
