"""Adding sketches to a graph that has taken updates, and removing them."""

from sketches.core.arrays import Arrays, nest, unnest
from sketches.engine import Engine
from sketches.errors import SketchError
from sketches.resharding import batches_of
from sketches.settings import Settings


def altered(engine: Engine, settings: Settings) -> Engine:
    """The graph with other sketches, or another ``feed``. Unless this fails, the old is used up."""
    if list(settings.sketches) == list(engine.settings.sketches):
        engine.settings = settings
        return engine
    if (
        settings.forget_isolated
        and not settings.holds_edges
        and engine.weighted > Engine(settings).weighted
    ):
        message = "with forget_isolated, the last sketch that uses weights cannot be removed"
        raise SketchError("bad_settings", f"{message}: they tell when a vertex has no edge left")
    engine.settle()
    new = {
        n: settings.options_of(n) for n in settings.sketches if n not in engine.settings.sketches
    }
    made, more = {"version": 1}, Arrays()
    if new:
        filled = Engine(Settings(new, settings.vertices, "counted"), *engine.place)
        _fill(filled, engine, " and ".join(new))
        made, more = filled.save()
    header, arrays = engine.save()  # only now, since a sampler's edges add to the dictionary
    header["version"] = max(header["version"], made["version"])
    for name in new:
        arrays |= nest(name, unnest(name, more))
    return Engine.load(header | {"settings": settings.as_dict()}, arrays)


def _fill(new: Engine, old: Engine, what: str) -> None:
    """Give a new engine an old one's edges, under the same indexes."""
    if (edges := old.exact_edges(new.weighted)) is None or new.settings.is_timed:
        lacking = "its edges with their weights" if new.weighted else "its edges exactly"
        lacking = "its edges with their times" if new.settings.is_timed else lacking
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
