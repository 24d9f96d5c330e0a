"""What `info` says of a library."""

from typing import Any

from specdb.store.store import Store

_SHOWN_AS = {
    "stored_predictions": ("predicted_spectra", "confidence_scores"),
    "stored_decoys": ("decoy_spectra",),
    "stored_edits": (),
}


def summarise(store: Store) -> dict[str, Any]:
    snapshot = store.snapshot
    for segment in snapshot.segments():
        segment.require_present()
    counts = {name: store.count(table) for table in snapshot.parts for name in _SHOWN_AS.get(table, (table,))}
    counts["hybrid_library"] = sum(counts[name] for name in ("consensus_spectra", "predicted_spectra", "decoy_spectra"))
    if counts["consensus_spectra"] and counts["predicted_spectra"]:
        counts["hybrid_library"] = store.query("SELECT count(*) FROM hybrid_library")[0][0].as_py()

    def rows(sql: str) -> list[dict[str, Any]]:
        return store.query(sql).to_pylist()

    return {
        "path": str(store.path),
        "container": "file" if store.is_file else "folder",
        "format_version": snapshot.format_version,
        "bytes": store.container.size() if store.container.exists() else 0,
        "metadata": {row["key"]: row["value"] for row in rows("FROM metadata ORDER BY key")},
        "counts": counts,
        "user_tables": {name: table.rows for name, table in sorted(snapshot.user_tables.items())},
        "measured": rows(
            "SELECT instrument_class, rt_scale, count(*) AS spectra FROM consensus_spectra GROUP BY ALL ORDER BY ALL"
        ),
        "models": rows("SELECT DISTINCT model, instrument_class FROM models ORDER BY ALL"),
        "sources": rows("SELECT source_id, kind, name, format FROM sources ORDER BY added, name"),
        "stale": sorted(store.stale()),
        "unfinished": store.unfinished(),
    }
