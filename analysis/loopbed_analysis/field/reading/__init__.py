"""From a file to columns, and from their cells to numbers and times."""
