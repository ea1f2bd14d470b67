"""The figures that any model gets."""
