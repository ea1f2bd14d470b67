"""A Compose project as a kind of system: reading it, copying it, and breaking its containers."""
