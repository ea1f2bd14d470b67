"""From a table of each shape to samples of records."""
