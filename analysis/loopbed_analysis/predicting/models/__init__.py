"""Each model's formulas."""
