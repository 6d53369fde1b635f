"""Keeps the run loop going unattended: what happens between its steps, and its life under systemd."""
