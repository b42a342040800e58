"""Reading files, dates, transformations and export. Nothing here imports JAX."""
