"""Recordings saved as text, whichever program or spreadsheet saved them last."""
