"""A node as a process behind a broker."""
