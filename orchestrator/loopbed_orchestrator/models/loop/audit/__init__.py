"""Works out each node's service from the facts, and holds its claims against that."""
