"""Data-generating designs: pure JAX functions from a key to simulated data, one module per method."""
