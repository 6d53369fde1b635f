"""A researcher's own network, as a decoder like any other."""
