"""A tiny store of numbers, as a probe and its `read`. It has the flaw $FLAW.

Its members are toy services, and it knows of a fault when one of them has been started anew.
"""

import os
import time

from toy_service import _born, ask

_stores = {}


def _store(variables):
    return _stores.setdefault(variables["DIR"], {"rows": [], "born": None, "forgot": 0})


def write(variables):
    store, flaw, number = _store(variables), os.environ.get("FLAW"), int(variables["NUMBER"])
    try:
        ask(variables)
    except ConnectionError:
        if flaw == "applies_failed":
            store["rows"].append((number, 0, None))
        raise
    born = max(_born(variables[name]) or 0 for name in variables if name.startswith("PORT_"))
    returned = store["born"] is not None and born > store["born"]
    store["born"] = max(born, store["born"] or 0)
    if returned and flaw == "forgets" and store["forgot"] < 2 and len(store["rows"]) > 9:
        store["forgot"] += 1
        del store["rows"][:3]
    # Odd numbers may become visible later than even ones, and so out of order.
    lag = {"lags": 2 + 0.3 * (number % 2), "stalls": 1e9 * (len(store["rows"]) > 25)}.get(flaw, 0)
    holder = "PORT_A" if flaw == "unreplicated" and _born(variables["PORT_A"]) else None
    store["rows"] += [(number, time.monotonic() + lag, holder)] * (
        1 + (returned and flaw == "twice")
    )


def read(variables):
    away = [name for name in variables if name == "PORT_A" and not _born(variables[name])]
    rows, now = _store(variables)["rows"][:], time.monotonic()
    return [number for number, at, holder in rows if at <= now and holder not in away]
