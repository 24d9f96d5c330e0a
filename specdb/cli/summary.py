"""A search's summary as a few lines."""

import math
from pathlib import Path

import click

from specdb.results.result import SearchResult

_LEVELS = {"peptides": "peptides", "proteins": "protein groups"}


def print_summary(result: SearchResult, out: Path) -> None:
    summary = result.summary
    has_dia = any(group.get("is_dia") for group in result.settings["groups"])
    matched = "have a match (a DIA precursor is listed only at its apex)" if has_dia else "had a candidate"
    click.echo(f"Searched {summary['spectra']:,} spectra; {summary['matched']:,} {matched}.")
    for level in summary["accepted"]:
        click.echo(
            f"At {level['fdr'] * 100:g}% FDR: {level['psms']:,} PSMs ({level['measured']:,} measured, "
            f"{level['predicted']:,} predicted), {level['peptides']:,} peptides, {level['proteins']:,} protein groups."
        )
    strict, loose = summary["accepted"][0], summary["accepted"][-1]
    fewest = math.ceil(1 / strict["fdr"])
    short = [words for key, words in _LEVELS.items() if not strict[key] and 0 < loose[key] < fewest]
    if strict["psms"] and short:  # too few PSMs have had their warning
        click.echo(
            f"It takes {fewest:,} {' or '.join(short)} to reach {strict['fdr'] * 100:g}%, "
            "since q = (decoys + 1) / targets."
        )
    for row in summary.get("entrapment", ()):
        click.echo(
            f"Entrapment at {row['fdr'] * 100:g}% FDR, {row['origin']}: {row['entrapped']:,} of {row['psms']:,} PSMs "
            f"at a ratio of {row['ratio']:.2g}, so at most {row['fdp_at_most']:.1%} are false."
        )
    for origin, row in summary.get("target_share", {}).items():
        click.echo(f"Bias test, {origin}: targets won {row['share']:.1%} of {row['spectra']:,} spectra.")
    for row in result.mass_shifts.slice(0, 5).to_pylist() if result.mass_shifts else ():
        shift = f"{row['mass_shift']:+.4f} ({row['name'] or 'unknown'})"
        click.echo(f"Mass shift {shift}: {row['loose_psms']:,} PSMs at {loose['fdr'] * 100:g}% FDR.")
    click.echo(f"Results: {out / 'psms.tsv'}, {out / 'report.html'}")
