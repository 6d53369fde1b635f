"""The demos, and the simulated wearer in them."""
