"""What a column's name suggests. Its cells decide whether it can be that."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from loopbed_analysis.field.words.glossary import in_english
from loopbed_analysis.field.words.text import normal
from loopbed_core.units import UNITS


def _whole(pattern: str) -> re.Pattern[str]:
    return re.compile(f"^(?:{pattern})$")


def _has(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


_ID = r"(?: ?(?:id|name|number|no|nr|num|tag|code|label))?"
_WHAT = "(?:(?:outage|fault|failure|incident|downtime|down|event|interval) )?"
_WHEN = "(?: ?(?:at|on|time|date|datetime|date time|timestamp|ts|age))?"
_FLAG = r"(?: (?:flag|ind|indicator|y n|yes no|1 0|0 1|1 yes(?: 0 no)?))?"
_MANY = "(?:(?:n|no|num|number|count|qty|units)(?: of)? ?)?"

_THINGS = (
    "service|monitor|check|ci|instance|configuration item|component|host|asset|system|target|"
    "endpoint|resource|app|application|vm|pod|link|circuit|router|switch|disk|drive|pump|motor|"
    "engine|vehicle|truck|turbine|compressor|generator|fan|printer|robot|equip|tag|sn|s n|fqdn|"
    "url|website|sensor|entity|interface|camera|elevator|lift|feeder|press|m c|locomotive|"
    "aircraft|transformer|inverter|boiler|chiller|conveyor|crane|gpu|cluster|gateway|valve"
)

# A tuple holds the patterns of one role, the surest first.
UNIT = (
    _whole(
        "(?:(?:name|number|id) )?"
        "(?:unit|node|server|host|machine|device|asset|component|equipment|system|processor|serial)"
        + _ID
    ),
    _whole(
        "(?:(?:affected|impacted|business|cmdb|friendly) )?"
        f"(?:{_THINGS}|(?:component|host|service) ?s){_ID}"
    ),
    _whole(f"(?:site|item|name|line|station|plant){_ID}|alarm name"),
)
#: Names a unit in life data, but a ticket in a log.
SUBJECT = _whole(f"id|(?:subject|patient|specimen|sys){_ID}")

#: The only names under which plain numbers are taken for times of a log.
PLAIN_START = _whole(
    f"{_WHAT}(?:t ?)?(?:start|started|begin|began|opened|from|since){_WHEN}|time down|"
    "(?:time|age) (?:start|from)|(?:failed|down|failure|fault|occurred|detected) (?:at|date)"
)
PLAIN_END = _whole(
    f"{_WHAT}(?:t ?)?(?:end|ended|stop|finish|finished|closed|to|until){_WHEN}|up at|time up|"
    f"(?:time|age) (?:end|to)|(?:resolved|restored|recovered|repaired|fixed){_WHEN}"
)
UP_TIME = _whole("up time")
UP_SINCE = _has("(?:up|online|ok) (?:since|from)")
#: The start of the trouble itself, and not of the work on it.
TROUBLE = _has(r"fail\w*|fault|breakdown|outage|down ?time|down|impact|malfunct\w*")
STOPPED = _has("stop|stopped|shutdown")
FAILURE = _has(r"fail\w*|fault|broke\w*|breakdown|died|death|crash\w*")
START = (
    _has(r"start(?:s|ed|time|date)?|beg[aiu]n|opened|from|since|onset"),
    _has(
        rf"{FAILURE.pattern}|down|offline|open|creat\w+|raised|report\w+|trigger\w*|detect\w+|"
        r"occur\w+|fired|logged|outage|incident|problem|alarm|alert"
    ),
)
END = (
    _has(
        r"end(?:s|ed|time|date)?|stop|finish\w*|to|until|resol\w+|restor\w+|recover\w*|repaired|"
        r"fixed|clear\w*|back|up|online|return\w*|restart\w*|resum\w+|mitigated|regained|"
        r"r clock|till|over|reset|(?:alarm|alert) off"
    ),
    _has(r"closed?|complet\w+|done|repair"),
)
INSTALLED = _has(
    r"install\w*|commission\w*|in ?service|into service|deploy\w*|fitted|born|purchase\w*|bought|"
    r"insert\w*"
)
WATCHED = _has(r"monitor\w*|observation|study|entry|watch\w*|enrol\w*|track\w*")
MADE = _has(r"manufactur\w+|built|made")
RETIRED = _has(r"remov\w+|retire\w*|decommission\w*|scrapped|last (?:seen|checked)|censor\w*|as of")
WHEN = _has(r"date|time|datetime|timestamp|ts|when|clock|epoch|day|at|on")
DATE = _has("date|datetime")
BARE_WHEN = _whole(r"(?:(?:event|date|time|datetime|timestamp|ts|when|clock|epoch|local) ?)+")
TIME_OF_DAY = _whole("(?:(?:start|end) )?(?:time|hour)|start|end")
BARE_END = _has(r"end\w*")

ENTRY = _has(
    r"entry|enter(?:ed)?|ageentry|truncat\w+|initial|^first seen$|"
    r"(?:age|time|meter) (?:at|when) (?:\w+ )?(?:start\w*|beg[aiu]n\w*|first \w+|bought|"
    r"purchase\w*|install\w*|acqui\w+|enrol\w*|receiv\w+)|age in|^first observed$|starting age"
)
LAST_GOOD = _has(r"(?:last|previous) (?:inspect\w+|(?:seen |known )?(?:ok|good|working))|passed at")
LOWER = _has(rf"lower|left|low|lo|min|^(?:[xt]?l|time ?[l1]|t1|after)$|{LAST_GOOD.pattern}")
UPPER = _has(
    r"upper|right|high|hi|max|^(?:[xt]?[ru]|time ?[ru2]|t2|before)$|found|failed by|"
    r"first (?:seen |known )?(?:failed|bad)"
)
INSPECTION = _has(r"inspection|read ?out|interval")
REPAIR = (
    _whole("(?:repair|outage)(?: time| duration)?s?|down ?times?|m?ttr|time to repair"),
    re.compile(
        r"^(?!.*\b(?:between|since|before)\b).*\b(?:down ?time|down|m?ttr|repair|outage|resol\w+|"
        r"restor\w+|recover\w*|fix|offline|stoppage|lost|not running|unavailab\w+|"
        r"out of service)\b"
    ),
)
TO_FAILURE = _has(r"ttf|(?:to|at|until|before|between) fail\w+|fail\w* (?:time|age)|tbf")
_NEW = r"(?:new|install\w*|commission\w*|start\w*|first|manufactur\w+|purchase|delivery|built)"
BETWEEN = _has(rf"between|since(?! {_NEW})|m?tbf|gap|inter ?arrival")
CUMULATIVE = _has(r"cum\w*|accumulated|odometer|meter")
AGE = _has(rf"age|(?:since|from) {_NEW}|{CUMULATIVE.pattern}")
ONE_LIFE = _has(r"life ?times?|life|lifespan|up ?times?|ttf|(?:to|until|before) fail\w+")
LIFE = _has(
    rf"{ONE_LIFE.pattern}|at fail\w+|"
    rf"surv\w*|futime|stime|exit|operat\w+|run\w*|power on|in service|{BETWEEN.pattern}"
)
#: The time to a failure, or how long it lasted.
FAILURE_TIME = _has(r"fail\w* time")
SPAN = _has(r"durations?|dur|length|elapsed|lasted")
SPENT = _has("total|taken|spent|idle")
DURATION = (
    _whole("durations?|life ?times?|life|up ?times?|ttf|tbf|time (?:to|between) failures?|"),
    _whole("(?:fu|s)?times?|run ?time|operating(?: time)?|length|values?|t"),
    _whole("age"),
    _has(
        rf"{LIFE.pattern}|{AGE.pattern}|{SPAN.pattern}|times?|months?|k?cycles|km|miles|mileage|"
        "kilomet(?:er|re)s|distance|khours"
    ),
)
EXIT = _has(r"exit|end|stop|last|final|current|age|total")
FOLLOW_UP = _has(rf"follow ?up|futime|(?<!last )observed|on study|{SPAN.pattern}|since(?! new)")

COUNT = _whole(
    "(?:unit |item )?(?:counts?|quantity|qty|freq(?:uency)?)|number in (?:state|group)|"
    "multiplicity|(?:n|no|num|number|count)(?: of)? "
    f"(?:unit|item|part|device|specimen|case|observation|machine|{_THINGS})e?s"
)
MAYBE_COUNT = _whole("n|num|number|cnt|units|items|pieces|pcs|cases|how many|tally")
#: A name that speaks for counts, whatever else it says.
COUNTISH = _has(
    r"counts?|quantity|qty|freq\w*|(?:number|no) of|(?:group|sample|lot|batch) size|^(?:size|obs)$"
)
#: Its number may be a group's name, or its size.
GROUP = _has("group|lot|batch|size")
PLURAL = _has(r"\w{2,}[^\Wsu]s$")
REMAINING = _has(r"surviv\w+|alive|working|running|remaining|in service")
COUNTING = _has("counts?|number(?! of$)|no(?! of$)|n|qty|code|rate|year|mean|average|avg|mtbf")
INSPECTED = _has("inspected|examined|tested")
RUNNING_TOTAL = _has(rf"{CUMULATIVE.pattern}|{REMAINING.pattern}|percent|reliability|cdf")
MEASURE = _has("units?|uom?|measure")
AT_RISK = _has("risk|entering|tested|exposed")

#: What a flag's 1 says, by the name above it.
SAYS_CENSORED = _whole(
    f"{_MANY}(?:is |right )?(?:censored|suspended|suspensions?|(?:still )?(?:running|working)|"
    f"alive|survived|survivors|surviving|n censor|still in service|run ?out|not failed|withdrawn|"
    f"unfailed|intact|operational|still ok)"
    f"{_FLAG}|no (?:failure|event)|(?:n|no|number) removed"
)
SAYS_FAILED = _whole(
    f"(?!no (?:failure|event)$){_MANY}(?:is |has )?(?:failed|failures?|fail|events?|"
    f"(?:event )?observed|dead|deaths?|died|broken?|uncensored|fustat|e|"
    f"defective|faulty|worn out){_FLAG}"
)
SAYS_OPEN = _whole(f"(?:is |still )?(?:open|ongoing|unresolved){_FLAG}")
SAYS_CLOSED = _whole(f"(?:is )?(?:resolved|closed|fixed|recovered|restored){_FLAG}")
SAYS_UP = _whole("(?:is )?(?:up|available|online|healthy|reachable|ok)")
SAYS_DOWN = _whole("(?:is )?(?:down|offline|unavailable)")
STATUS = _has(r"status|state|outcome|censor\w*|cens|^stage$|^event(?: type)?$")
KIND = _has("type|kind|class|category|level|stage")
EVENT_TYPE = _whole("event(?: type)?")
CENSORING = _has(r"censor\w*|suspen\w+")
FORMER = _has(r"prev\w*|old|from|before|prior")
MODE = _has(r"mode|cause|(?:failure|fault) (?:type|code|reason|mechanism)|^failure$")

IDENTIFIER = _has(r"id|uid|uuid|key|serial|index|row|rownames|obs|ref|ticket|seq|unnamed")
#: The handling of a ticket, which says nothing of how long a unit was up or down.
HANDLING = _has(
    r"ack\w*|updat\w+|modif\w+|due|sla|respon\w+|\w*assign\w*|escalat\w+|notif\w+|next|viewed|"
    r"export\w*|engag\w+|tta|reopen|attempts?|comments?|notes?|description|summary|title|auto|"
    r"post ?mortem|^(?:is )?seen$|snoozed|related|warranty|spares?|remarks?"
)
REMARKS = _has("comments?|notes?|remarks?|description|summary")
#: What tells of the fault, and cannot name a unit.
ABOUT_FAULT = _has(
    r"mode|cause|reason|error|code|message|action|part|severity|priority|urgency|impact|cost|"
    r"comments?|notes?|remarks?|technician|shift|ticket|incident|^(?:fault|problem|failure)$"
)
#: What describes a unit, its use, or the harm done.
TRAIT = _has(
    r"severity|priority|urgency|impact|sex|gender|treat\w*|trt|rx|arm|group|subset|batch|lot|model|"
    r"make|vendor|supplier|manufacturer|brand|site|location|region|zone|rack|bay|slot|plant|shift|"
    r"team|owner|technician|operator|temp\w*|degrees?\w*|deg|volt\w*|kv|stress|load|pressure|"
    r"humidity|speed|rpm|size|capacity|cost|price|version|firmware|port|users|customers|percent|"
    r"material|lubricant|crew|kernel|http|race|[km]wh?"
)
#: A name is about its last word: `oil pressure` is a trait, and `pressure test` is none.
ENDS_IN_TRAIT = re.compile(
    rf"(?:{TRAIT.pattern}|{IDENTIFIER.pattern})(?: (?:{KIND.pattern}|name|code|number|no|nr))?$"
)


@dataclass(frozen=True)
class Name:
    #: In lower case, without the unit.
    words: str
    #: The seconds in one of the column's numbers, if the name says.
    unit: float | None
    #: What it says that its codes mean, as in `Status (1 = failed)`.
    legend: tuple[tuple[str, str], ...] = ()

    def fits(self, *patterns: re.Pattern[str]) -> bool:
        return any(pattern.search(self.words) for pattern in patterns)


_LEGEND = re.compile(r"\b([0-9a-z]) ?(?:=|:| if ) ?([a-z][a-z -]*?)(?= ?(?:[,;/)\]]|\w ?[=:]|$))")
_SCALED = _has(r"x?10+s?|1e\d|k|thousands?|hundreds?|millions?|per")


@lru_cache(maxsize=4096)
def split_name(name: str) -> Name:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z](?:[a-z]|$))", " ", name[:100])
    text = normal(spaced).replace("(s)", " s").replace("#", " number ").replace("%", " percent ")
    if legend := tuple(_LEGEND.findall(text)):
        return Name(split_name(_LEGEND.sub("", text)).words, None, legend)
    text = text.replace("(時間)", " h").replace("(日)", " d")
    text = re.sub(r"\bmm?:ss\b", "min", re.sub(r"\bhh?:mm(:ss)?\b", "h", text))
    words = in_english([each for each in re.findall(r"[^\W_]+", text) if each != "utc"])
    # Only at the end does any spelling say how long, not when: "days up", but not "day".
    places = [
        i for i, each in enumerate(words) if each in UNITS and re.fullmatch(r"\w\w+s|h", each)
    ]
    if not places and len(words) > 1 and words[-1] in UNITS:
        places = [len(words) - 1]
    if not places:
        return Name(" ".join(words) or "?", None)
    unit = UNITS[words[places[-1]]]
    words[places[-1]] = "time" if places[-1] < len(words) - 1 else ""
    rest = re.sub("(?<!age) in$", "", " ".join(words).strip())
    if rest == "age in" and "(" not in text:  # as in `age in days`
        rest = "age"
    return Name(f"{rest} time", None) if _SCALED.search(rest) else Name(rest, unit)


def is_known(name: str) -> bool:
    """Whether a header could well hold this."""
    return split_name(name).fits(
        *UNIT, *START, *END, *REPAIR, *DURATION, WHEN, LOWER, UPPER, COUNT, STATUS, SAYS_CENSORED
    )
