"""From samples to ranked laws."""
