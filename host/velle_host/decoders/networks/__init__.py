"""What every Keras network shares: one trainer, and its stored form. Also the papers' own CNN-LSTMs."""
