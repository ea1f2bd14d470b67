"""Time zones, as `--timezone` and as cells name them."""

from __future__ import annotations

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from loopbed_analysis.field.vocabulary import OFFSETS
from loopbed_core.errors import Invalid, quoted


@lru_cache(maxsize=64)
def parse_zone(name: str) -> tzinfo:
    if offset := re.fullmatch(r"(?i:utc|gmt)?([+-])([01]?\d):?([0-5]\d)?", name):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(shift if offset[1] == "+" else -shift)
    if name.lower() in ("z", "utc"):
        return UTC
    # The database has these two with no summer time, which is seldom what people mean by them.
    zones = {zone.lower(): zone for zone in available_timezones() - {"EST", "MST"}}
    if name.lower() not in zones:
        raise Invalid(
            f"{quoted(name)} is no unambiguous time zone; write it as Europe/Paris or +01:00"
        )
    return ZoneInfo(zones[name.lower()])


def zone_of_cell(name: str) -> tzinfo:
    hours = OFFSETS.get(name.lower())
    return parse_zone(name) if hours is None else timezone(timedelta(hours=hours))
