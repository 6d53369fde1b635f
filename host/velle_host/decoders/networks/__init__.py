"""The papers' own networks, trained from random weights on the band-passed signal."""
