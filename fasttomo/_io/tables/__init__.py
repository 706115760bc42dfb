"""Tables, from the cells of a file to counts."""
