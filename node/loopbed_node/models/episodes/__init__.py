"""The companion models, in which each node runs episodes by itself."""
