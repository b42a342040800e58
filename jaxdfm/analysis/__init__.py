"""The labelled layer: each module checks input, calls `core` and returns a labelled result."""
