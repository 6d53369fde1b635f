"""Cross-validates methods side by side, on the same folds."""
