"""Bounds on what is read, all well above real use. docs/scenarios.md lists them for users."""

MIB = 1 << 20

SCENARIO_BYTES = 16 * MIB
NESTING = 20
ALIASES = 100
DOCUMENT_VALUES = 250_000
NODES = 256
RETRIES = 32
MEMBERS = 1_000
SHARED_CAUSES = 14
STATES = 2_000
#: Of a diagram that is not all exponential: under one clock, or in all if it has a mission.
GENERAL_STATES = 100
DRAWN_STATES = 40
COPIES = 64
SWEEP_POINTS = 2_000
SCRIPT_STEPS = 10_000
EMPIRICAL_VALUES = 50_000
TABLE_BYTES = 256 * MIB
UNPACKED_BYTES = 1024 * MIB
TABLE_ROWS = 5_000_000
TRACE_EVENTS = 2_000
LANES = 65_536
#: With its topic, a packet stays under the 120 KB that hosted brokers allow.
PACKET_BYTES = 119_000
MESSAGE_BYTES = 32 * MIB

SHORTEST_DURATION = 1e-12
LONGEST_DURATION = 1e9 * 365.25 * 86_400
