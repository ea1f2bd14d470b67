"""The kinds of probe, one in each file. A probe sends one request, and raises if it fails."""
