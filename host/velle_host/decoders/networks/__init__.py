"""What the neural decoders share (Adam and the layers), and the papers' own CNN-LSTMs."""
