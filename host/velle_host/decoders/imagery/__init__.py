"""What the two decoders of motor imagery share: their features, and what they know before any trial is seen."""
