"""The planner, the copies, and one drill from its fault to its mend."""
