import asyncio

import pytest

import loopbed


def one_failure(topology):
    """Node 2 is busy, so node 3 backs node 1 up."""
    script = [{"at": 0, "busy": 2}, {"at": "1 h", "fail": 1}]
    return loopbed.load("all-busy", topology=topology, script=script, expect=[]).points[0].spec


@pytest.mark.parametrize(
    ("topology", "accept", "release"),
    [
        ("single", ["3/4", "4/1"], ["1/2", "2/3"]),
        ("bypass", ["3/1"], ["1/3"]),
        ("two-way", ["3/4", "4/1"], ["1/2", "2/3"]),
        ("two-way-bypass", ["3/1"], ["1/3"]),
    ],
)
async def test_a_request_its_accept_and_its_release_pass_over_mqtt(bed, topology, accept, release):
    async with asyncio.timeout(60), bed.broker():
        tally, hops = await bed.play(one_failure(topology))
    assert (tally.cycles, tally.violations) == (1, [])
    assert [(link, m.kind, m.origin, m.to, m.request) for link, m in hops] == [
        ("1/2", "request", 1, 2, 0),
        ("2/3", "request", 1, 3, 0),
        *((link, "accept", 3, 1, 0) for link in accept),
        *((link, "release", 1, 3, 0) for link in release),
    ]


async def test_a_node_outlives_its_broker(bed):
    runs = []
    for _ in range(2):
        async with asyncio.timeout(60), bed.broker():
            runs.append(await bed.play(one_failure("two-way")))
    assert runs[0] == runs[1]
    assert [message.kind for _, message in runs[1][1]][-1] == "release"
