import grimp
import networkx as nx


def test_no_file_imports_itself_by_any_way_round():
    """Imports within functions, and those for typing only, count too."""
    files = grimp.build_graph("tabasco", cache_dir=None)
    imports = nx.DiGraph(
        (file, other) for file in files.modules for other in files.find_modules_directly_imported_by(file)
    )
    assert len(imports) > 100
    assert [sorted(circle) for circle in nx.strongly_connected_components(imports) if len(circle) > 1] == []
