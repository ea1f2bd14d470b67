"""Each model's prediction."""
