"""No module imports itself by way of others, even under TYPE_CHECKING or inside a function."""

import grimp
import networkx as nx


def test_there_is_no_circle_of_imports():
    found = grimp.build_graph("processor", "sketches", "topics", cache_dir=None)
    imports = nx.DiGraph({m: found.find_modules_directly_imported_by(m) for m in found.modules})
    assert "processor.app" in nx.descendants(imports, "processor.worker")
    assert [group for group in nx.strongly_connected_components(imports) if len(group) > 1] == []
