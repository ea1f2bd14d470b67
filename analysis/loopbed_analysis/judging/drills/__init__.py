"""The verdict on drills. docs/drills/verdict.md has the method."""
