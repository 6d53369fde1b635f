"""The decoders that scikit-learn fits. Each is then written out as a small TensorFlow graph, and quantized."""
