"""Field data: from a table as people keep it to fitted laws.

Each folder imports only from those after it: `fitting`, `shapes`, `layout`, `reading`, `words`.
"""
