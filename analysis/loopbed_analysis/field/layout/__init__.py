"""What a table is: the role of each column, the shape, and whether the rest can be left out."""
