"""Where a router takes up each partition, and whether any input is gone."""

import asyncio
import logging
from collections.abc import Collection
from typing import NamedTuple

from processor.kafka.cluster import Cluster, Commit
from processor.kafka.deployment import ACCEPT_LOSS, Deployment
from processor.kafka.reader import TP, Lost
from topics.frames import Source

_log = logging.getLogger("edgesketch.router")


class Start(NamedTuple):
    """Frames begin at ``offset``, and reading at ``first``: later, if compaction has emptied it.

    ``lossy`` says that input before ``offset`` is gone. ``note`` is that of the last commit.
    """

    source: Source
    offset: int
    first: int
    lossy: bool = False
    note: str = ""


async def find_starts(
    topic: str,
    partitions: Collection[int],
    cluster: Cluster,
    deployment: Deployment,
    accept_loss: bool,
) -> tuple[list[Start], dict[str, str]]:
    """Each partition's start, and the topic's settings. Raises Lost unless a loss is accepted."""
    tps = [(topic, partition) for partition in partitions]
    commits = await cluster.commits(tps)  # before the ends, which must not be older
    low, ends, epochs, settings = await asyncio.gather(
        cluster.beginnings(tps),
        deployment.ends([topic]),
        deployment.epochs(topic),
        cluster.settings(topic),
    )
    starts = []
    for tp in tps:
        (offset, note), epoch, lossy = commits.get(tp, Commit(0)), epochs.get(tp[1], 0), False
        # A bound topic had a life before us, so a start that is gone is nobody's fault.
        first_read = tp not in commits and topic != deployment.names.updates
        if offset > ends[tp]:
            what = (
                f"{topic} partition {tp[1]} ends at {ends[tp]}, and the group's offset is {offset}"
            )
            advice = "if the offset was moved by mistake, move it back, and if records were lost, "
            accept(what, accept_loss, advice)
            offset, epoch, lossy = ends[tp], epoch + 1, True
            await deployment.begin_epoch(tp, epoch)
        elif offset < low[tp] and not (first_read and settings.get("cleanup.policy") == "compact"):
            what = f"{spell(tp, offset, low[tp])} were lost to retention before they were read"
            accept(what, accept_loss or first_read)
            offset, lossy = low[tp], True
        starts.append(
            Start(deployment.source(tp, epoch), offset, max(offset, low[tp]), lossy, note)
        )
    return starts, settings


def accept(what: str, allowed: bool, advice: str = "") -> None:
    """Input is gone: stop, or say that the shards will warn."""
    if not allowed:
        raise Lost(f"{what}; {advice}{ACCEPT_LOSS}")
    _log.warning("%s; answers will carry the warning input_lost", what)


def spell(tp: TP, start: int, stop: int) -> str:
    return f"offsets {start} to {stop - 1} of {tp[0]} partition {tp[1]}"
