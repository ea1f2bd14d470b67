"""The ways to start, break and mend one copy: as processes, under Compose, or by commands."""
