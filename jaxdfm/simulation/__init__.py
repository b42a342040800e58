"""Data-generating designs, the sweep engine and the published studies."""
