"""Adding sketches to a graph that has taken updates, and removing them."""

from dataclasses import replace

from sketches.core.arrays import nest, unnest
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.resharding import batches_of
from sketches.settings import Settings


def altered(engine: Engine, settings: Settings) -> Engine:
    """The graph with other sketches, or another ``feed``. Unless this fails, the old is used up."""
    if list(settings.sketches) == list(engine.settings.sketches):
        engine.settings = settings
        return engine
    header, arrays = engine.save()
    new = {n: it for n, it in settings.sketches.items() if n not in engine.settings.sketches}
    if new:
        filled = Engine(replace(settings, sketches=new, feed=False), *header["place"])
        _fill(filled, engine, " and ".join(new))
        made, more = filled.save()
        header["version"] = max(header["version"], made["version"])
        for name in new:
            arrays |= nest(name, unnest(name, more))
    return Engine.load(header | {"settings": settings.as_dict()}, arrays)


def _fill(new: Engine, old: Engine, what: str) -> None:
    """Give a new engine an old one's edges, under the same indexes."""
    if (edges := old.exact_edges(new.weighted)) is None:
        lacking = "its edges with their weights" if new.weighted else "its edges exactly"
        raise SketchError(
            "not_exact",
            f"{what} cannot be added, since none of the graph's sketches holds all {lacking}; "
            "create another graph, and send the edges again",
        )
    new.ids.load({name: array.copy() for name, array in old.ids.save().items()})
    for batch in batches_of(old.ids, edges):
        for _, reason in new.refusals(batch):
            raise SketchError("bad_settings", f"{what} cannot take the graph's edges: {reason}")
        new.apply(batch)
