"""Returns, spawners and eggs, from marked fish and redds (Brun 2011, chapter V)."""
