"""Each model's fault injection and audit."""
