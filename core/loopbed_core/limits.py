"""Bounds on what is read, all well above real use. docs/scenarios.md lists them for users."""

MIB = 1 << 20

SCENARIO_BYTES = 4 * MIB
NESTING = 20
ALIASES = 100
DOCUMENT_VALUES = 250_000
NODES = 256
SWEEP_POINTS = 2_000
SCRIPT_STEPS = 10_000
LANES = 65_536
MESSAGE_BYTES = 32 * MIB

SHORTEST_DURATION = 1e-12
LONGEST_DURATION = 1e9 * 365.25 * 86_400
