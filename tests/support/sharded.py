"""Several shards in one process, joined as the workers join them."""

from dataclasses import replace

import numpy as np

from sketches.agm import union
from sketches.combine import combine, packed, together, unpacked
from sketches.core.batch import Batch
from sketches.engine import Engine
from sketches.settings import Settings
from sketches.sharding import shard_of


def travelled(summary):
    return unpacked(packed(summary))


class Sharded:
    """Like ``sketches.Graph``, but ``update`` returns its refusals."""

    def __init__(self, sketches=None, shards=1, **settings):
        self.settings = Settings.parse({"sketches": sketches, **settings})
        self.engines = [Engine(self.settings, shard, shards) for shard in range(shards)]
        self.union, self._followers = union.ForestUnion(shards), {}

    def update(self, u, v, w=None, delete=False, t=None, remove=False):
        batch = Batch.of(u, v, w, delete)
        batch.sign[np.broadcast_to(remove, len(batch))] = 0
        if self.settings.is_timed:
            t = np.broadcast_to(np.asarray(0 if t is None else t, float), len(batch))
            batch = replace(batch, t=t, arrived=t)
        owner, found = shard_of(batch, len(self.engines)), []
        for shard, engine in enumerate(self.engines):
            found += engine.apply(batch.take((owner == shard) | (batch.sign == 0)))
            if t is not None and np.size(t):
                engine.advance(np.max(t))
        return found

    def query(self, command, **arguments):
        sketch, request = self.settings.request(command, arguments)
        for engine in self.engines:
            engine.settle()
        if len(self.engines) == 1:
            return combine(sketch, request, [self.engines[0].summarize(sketch, request)])
        if union.answers(sketch, request):
            return combine(sketch, request, [self._from_the_union(request)])
        summaries = [travelled(engine.summarize(sketch, request)) for engine in self.engines]
        return combine(sketch, request, together(summaries))

    def _from_the_union(self, request):
        changes = []
        for shard, engine in enumerate(self.engines):
            if (touched := self._followers.get(shard)) is None:
                self.union.restart([shard])
            self._followers[shard], change = union.change_of(engine, touched, [request])
            changes.append(travelled(change))
        self.union.follow(dict(enumerate(changes)))
        return self.union.summary(changes, request)

    def reload(self, shards=None):
        """Go through save and load, as a crash and recovery of some or all shards would."""
        for shard in range(len(self.engines)) if shards is None else shards:
            header, arrays = self.engines[shard].save()
            self.engines[shard] = Engine.load(header, {n: a.copy() for n, a in arrays.items()})
            self._followers.pop(shard, None)

    def status(self, counter):
        return sum(engine.status()[counter] for engine in self.engines)
