"""Pure functions from a history and a scenario to findings. docs/drills/verdict.md has the method.

`replay` reads the history once, and sums it up as `Evidence`. Each checker takes that, and
`verdict` puts their findings together.
"""
