"""Back ends with no broker."""
