"""Drawing from arrays and frames, in one module for each method. Matplotlib loads on the first plot."""
