"""What the formulas give, and how that moves with a key."""
