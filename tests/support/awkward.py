"""Values that some reader of YAML, of a shell or of a URL would change."""

import random

KNOWN = [
    *("08", "0027", "1.10", "1234e56", "1e3", "0x1F", "0o17", "1_000", "+1", ".5", "1:30", "-0"),
    *("no", "Yes", "on", "y", "null", "~", "true", ".inf", "2001-01-01", "=", "<<", "a = a"),
    *("a\tb", "\ttab", " a ", "a\nb\n", "a: b", "a #b", "*a", "&a", "!a", "%a", "@a", "- a", "{a}"),
    *("it's", 'a"b', "a\\b", "\\", "$", "$$", "a$b", "${A}", "é😀", "a\xa0b", ""),
]
_SIGNS = "019aeEx.+-_:=~#'\"\\ \t$%@/&?<>{}[],|é"


def values(seed, count):
    rng = random.Random(seed)
    return KNOWN + ["".join(rng.choices(_SIGNS, k=rng.randint(1, 8))) for _ in range(count)]


def secret(rng):
    """Each holds a core that no escaping changes, by which any part of it is found again."""
    core = "".join(rng.choices("bcdfghjkmnpqrstvwxz", k=10))
    signs = "".join(rng.choices("@/%&'\"\\$ <é=:#", k=rng.randint(0, 3)))
    return core, f"{core}{signs}x"
