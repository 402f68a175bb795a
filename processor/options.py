"""A worker's settings."""

from dataclasses import dataclass

MAX_SHARDS = 256


@dataclass(frozen=True)
class WorkerOptions:
    """What the flags, the variables and the configuration file decide for one worker."""

    shards: int | None = None
    """None adopts the deployment's number, or 1 for a new one."""

    memory: int | None = None
    checkpoint_interval: float = 300
    session_timeout: float = 10
    accept_loss: bool = False
    auto_create: bool = True
    """Whether an update to an unknown graph creates it."""

    feed_interval: float = 0.25
    http: tuple[str, int] | None = None
