"""Field data: from an outage log or a table of durations to fitted laws."""
