"""What a search found: its tables, `SearchResult` and its folder."""
