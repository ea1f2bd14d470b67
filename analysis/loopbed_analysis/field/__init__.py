"""Field data: from a table as people keep it to fitted distributions.

Each part imports only from those after it: `fitting`, `asking`, `doubts`, `logs`, `lives`,
`shapes`, `roles`, `history`, `outcomes`, `time_units`, `joining`, `layout`, `reading`, `options`,
`zones`, `vocabulary`.
"""

#: What a row is, in each shape of table.
SHAPES = {
    "outages": "an outage",
    "changes": "a change of state",
    "periods": "a period in one state",
    "failures": "the time of a failure",
    "in-service": "a unit's time in service",
    "ages": "an age that a repaired unit has reached",
    "counting": "a time for which a unit was watched",
    "lives": "a duration of its own",
}
ROLES = (
    *("unit", "start", "end", "duration", "repair", "entry", "lower", "upper"),
    *("censored", "event", "state", "count"),
)
