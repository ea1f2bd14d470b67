"""The words that cells use for a unit's fate, for its state, and for a ticket's."""

from __future__ import annotations

import re
from functools import lru_cache

from loopbed_analysis.field.words.text import normal


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


NO_VALUE = _words("- -- – — * ? n/a #n/a na null none nan nat \\n (null) <na>") | {""}
YES, NO = _words("1 true yes y t"), _words("0 false no n")

FAILED = _words(
    "f failed failure failures fail fails event observed dead death died deceased uncensored "
    "not_censored complete exact broken broke breakdown defective faulty fault worn_out"
)
SURVIVED = _words(
    "s c censored censor cens suspended suspension suspensions susp running alive working open "
    "survived survivor survivors surviving survive ok good active operating operational healthy "
    "in_service in_use in_operation unfailed not_failed no_failure no_fail did_not_fail no_event "
    "intact runout run_out right right_censored end_of_test test_ended end_of_study functioning"
)
LEFT, INTERVAL = _words("left left_censored"), _words("interval interval_censored")
FATES = FAILED | SURVIVED | LEFT | INTERVAL

UP = _words(
    "up ok online available running run operational operating normal healthy working passing on "
    "recovery recovered restored resolved resolve repaired fixed cleared clear reachable started "
    "in_service connected uptime good alive"
)
DOWN = _words(
    "down critical offline unavailable failed failure fail failing fault faulted faulty outage off "
    "unreachable problem error firing alerting alarm alert triggered trigger broken breakdown "
    "stopped out_of_service disconnected unhealthy downtime repair under_repair major_outage dead"
)

CLOSED = _words(
    "resolved closed close done fixed completed complete comp recovered restored cleared ended "
    "finished solved repaired postmortem closed_complete auto_resolved"
)
OPEN = _words(
    "open opened problem ongoing active new in_progress inprg work_in_progress triggered firing "
    "acknowledged investigating identified monitoring on_hold pending unresolved to_do assigned "
    "reopened waiting down"
)
#: Rows that may be no outage at all.
VOID = _words(
    "cancelled canceled duplicate rejected invalid false_alarm false_positive void soft "
    "won't_fix won't_do not_a_bug cannot_reproduce no_fault_found subtotal"
)
#: In the cell of an end or of a length.
UNFINISHED = NO_VALUE | OPEN | _words("now present current never running in_service not_yet tbd")

PLANNED = re.compile(
    r"(?<![a-z])(?<!not )(?<!non-)(?<!non )(?<!corrective )(?<!emergency )(?<!unplanned )"
    r"(?<!unscheduled )(?<!breakdown )"
    r"(maintenance|planned|scheduled|prevent(?:at)?ive|^pm$|^maint$)"
)
#: Among the modes of failure, what may be none.
NO_MODE = re.compile(
    rf"{PLANNED.pattern}|\b(no|not|non|un(?:known|broken)\w*|still|end\w*|ok|pass\w*|remov\w+|"
    r"retire\w*|replac\w+|upgrad\w+|sold|lost|withdr\w+|terminat\w+|stop\w*|decommis\w+|scrap\w*|"
    r"surviv\w+|censor\w*|suspen\w+|running|service|test\w*|spare|overhaul\w*)\b"
)


@lru_cache(maxsize=4096)
def word(cell: object) -> str:
    """A cell as the lists above spell it."""
    text = normal(cell)
    if whole := re.fullmatch(r"(-?[0-9]+)[.,]0+", text):
        return whole[1]
    text = re.sub(r"(?<=[a-z])[_-](?=[a-z])", " ", text)
    return re.sub(r"^(still|host|service|monitor|link|is|went) ", "", text)
