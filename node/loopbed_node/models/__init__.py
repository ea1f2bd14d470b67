"""Each model's machine and lane."""
