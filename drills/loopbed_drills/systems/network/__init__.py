"""The private network of a copy, and the filters that part containers."""
