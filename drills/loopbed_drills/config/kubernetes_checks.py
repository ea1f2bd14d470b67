"""Refuses calls of kubectl that would reach beyond the copy, and rollouts that cannot end."""

from __future__ import annotations

import re

from loopbed_core.errors import Invalid, quoted
from loopbed_core.models.service import ServiceSpec
from loopbed_drills.config.checks import commands_of
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems.kubernetes.manifests import Manifests
from loopbed_drills.words import scripts_among

#: Up to the end of its line or of its part of one, or to the command that it is to run in a pod.
_CALL = re.compile(r"(?:\bsudo\s+(?:-\S+\s+)*)?\bkubectl\s.*?(?=\s--\s|[;|&)`\n]|$)")
_IN_THE_COPY = re.compile(r"""\s(-n|--namespace)[= ]?["']?\$+\{?NAMESPACE\b""")
_ELSEWHERE = re.compile(
    r"^sudo|\s(-n|-A|--(all-namespaces|namespace|context|kubeconfig|cluster|server))"
    r"|\s(use-context|set-context|drain|cordon|taint)\b"
)
#: A namespace in a file outranks that of the context, but not one that the call names.
_FROM_A_FILE = re.compile(r"\s(-f|-k|--filename|--kustomize)\b")


def _check_call(call: str) -> None:
    if _ELSEWHERE.search(_IN_THE_COPY.sub("", call)):
        advice = "with no namespace, context or sudo, kubectl finds the copy"
        raise Invalid(f"{quoted(call)} would reach beyond the copy; {advice}")
    if _FROM_A_FILE.search(call) and not (_IN_THE_COPY.search(call) or " logs " in call):
        advice = "add -n $NAMESPACE, so that it cannot"
        raise Invalid(f"{quoted(call)} could follow its file to your own namespace; {advice}")


def check_rollouts(file: SystemFile, spec: ServiceSpec, manifests: Manifests) -> None:
    tiers = (tier for tier in spec.tiers if tier.drill and tier.deploys and not file.deploy)
    for part in file.parts(*(member for tier in tiers for member in tier.members)):
        if cause := manifests.workloads[part.partition("#")[0]].why_no_rollout:
            with file.at("kubernetes", "manifests"):
                advice = "take that out, or give the system file a `deploy`"
                raise Invalid(f"{cause}, so a rollout would not replace all of its pods; {advice}")


def check_commands(file: SystemFile) -> None:
    for each in commands_of(file):
        words = each.command.written
        with file.at(*each.path):
            for call in _CALL.findall(
                "\n".join([" ".join(words), *scripts_among(words, file.folder)])
            ):
                _check_call(call)
