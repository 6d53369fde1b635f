"""The second stage: takes out offsets and gaps, resamples to the bundle's rate, and filters."""
