"""Tables of every shape under names that mean nothing to `fit`, with columns that do not matter."""

from field_styles import HISTORIES, Style

WORDS = """Kestrel Quoll Tamarind Basalt Zither Marmot Lichen Gimbal Fennel Ocelot Plinth Sorrel
Wombat Juniper Nimbus Trellis Cobalt Pelican Saffron Yarrow""".split()  # noqa: SIM905
_STATES = "<DOWN|UP>/<0|1>/<1|0>/<dark|lit>"
_ENDS = "<failed|survived>/<1|0>/<0|1>/<split|whole>"
#: By shape: a history, and its columns. Each is a pattern, or several parted by slashes; what
#: follows ` @` is added to its name.
TABLES = {
    "outages": [
        ("outages", "{unit}", "{start}", "{end}"),
        ("outages", "{unit}", "{start}", "{min} @(min)"),
        ("outages", "{unit}", "{t0}", "{t1}"),
        ("outages", "{unit}", "{start:%Y%m%d%H%M}", "{end:%Y%m%d%H%M}"),
        ("outages, one open", "{u}", "{start}", "<{end}|>"),
    ],
    "changes": [("changes", "{unit}", "{start}/{t0}", _STATES)],
    "periods": [
        ("periods", "{unit}", "{start}", "{end}", _STATES),
        ("periods", "{unit}", "{start}", "{s} @(s)", _STATES),
    ],
    "failures": [("failures", "{unit}", "{start}")],
    "in-service": [("days, odd", "S{k}", "{start:%Y-%m-%d}", "{end:%Y-%m-%d}", _ENDS)],
    "counting": [("ages", "{unit}", "{entry} @(d)", "{t} @(d)", _ENDS)],
    "ages": [("ages", "{unit}", "{t} @(d)", _ENDS)],
    "lives": [
        ("hours, odd", "{t} @(h)", _ENDS),
        ("hours, grouped", "{t} @(h)", _ENDS, "{n}"),
        ("hours, late, odd", "{entry} @(h)", "{t} @(h)", _ENDS),
        ("life table", "{t} @(h)", "{failed}", "{left}"),
        ("inspections", "{low} @(h)", "{high} @(h)", "{n}"),
    ],
}
EXTRAS = [
    "{i}",
    "R{k}",
    "seen to by desk {k}",
    "[north|south|east]",
    "[oak|elm]",
    "{i}.{k}",
    "{k}",
    "a",
]


def unnamed(shape, rng):
    history, *columns = rng.choice(TABLES[shape])
    columns = [rng.choice(each.split("/")) for each in columns]
    columns += rng.sample(EXTRAS, rng.choice([0, 1, 2]))
    rng.shuffle(columns)
    parts = [each.partition(" @") for each in columns]
    names = (
        f"{name} {unit}" for name, (_, _, unit) in zip(rng.sample(WORDS, 9), parts, strict=False)
    )
    return Style(HISTORIES[history](), ",".join(names), ",".join(p[0] for p in parts), "", "")
