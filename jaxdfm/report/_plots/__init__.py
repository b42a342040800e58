"""One module per method. Every function draws a result on the axes that it is given."""
