"""The loop model's keys and scripts, and what its nodes and orchestrator share."""
