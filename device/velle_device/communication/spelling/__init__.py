"""The sentence that is being spelled, and the language model that predicts the rest of it."""
