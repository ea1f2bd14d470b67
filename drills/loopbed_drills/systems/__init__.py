"""The kinds of system, one in each file. Each starts a copy, and offers faults what it can."""
