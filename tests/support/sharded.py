"""Several shards in one process, joined as the workers join them."""

from sketches.combine import combine, summary_arrays, summary_from
from sketches.core.batch import Batch
from sketches.engine import Engine
from sketches.settings import Settings
from sketches.sharding import shard_of


class Sharded:
    """Like ``sketches.Graph``, but ``update`` returns its refusals."""

    def __init__(self, sketches=None, shards=1, **settings):
        self.settings = Settings.parse({"sketches": sketches, **settings})
        self.engines = [Engine(self.settings, shard, shards) for shard in range(shards)]

    def update(self, u, v, w=None, delete=False):
        batch = Batch.of(u, v, w, delete)
        owner = shard_of(batch, len(self.engines))
        parts = (engine.apply(batch.take(owner == i)) for i, engine in enumerate(self.engines))
        return [refusal for part in parts for refusal in part]

    def query(self, command, **arguments):
        sketch, request = self.settings.request(command, arguments)
        summaries = [engine.summarize(sketch, request) for engine in self.engines]
        if len(summaries) > 1:
            summaries = [summary_from(summary_arrays(summary)) for summary in summaries]
        return combine(sketch, request, summaries)

    def reload(self):
        """Go through save and load, as a crash and recovery would."""
        saved = [engine.save() for engine in self.engines]
        self.engines = [
            Engine.load(header, {name: array.copy() for name, array in arrays.items()})
            for header, arrays in saved
        ]

    def status(self, counter):
        return sum(engine.status()[counter] for engine in self.engines)
