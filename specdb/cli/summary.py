"""A search's summary as a few lines."""

from pathlib import Path

import click

from specdb.result import SearchResult


def print_summary(result: SearchResult, out: Path) -> None:
    summary = result.summary
    click.echo(f"Searched {summary['spectra']:,} spectra; {summary['matched']:,} had a candidate.")
    for level in summary["accepted"]:
        click.echo(
            f"At {level['fdr'] * 100:g}% FDR: {level['psms']:,} PSMs ({level['measured']:,} measured, "
            f"{level['predicted']:,} predicted), {level['peptides']:,} peptides, {level['proteins']:,} protein groups."
        )
    for row in summary.get("entrapment", ()):
        click.echo(
            f"Entrapment at {row['fdr'] * 100:g}% FDR, {row['origin']}: {row['entrapped']:,} of {row['psms']:,} PSMs "
            f"at a ratio of {row['ratio']:.2g}, so at most {row['fdp_at_most']:.1%} are false."
        )
    for origin, row in summary.get("target_share", {}).items():
        click.echo(f"Bias test, {origin}: targets won {row['share']:.1%} of {row['spectra']:,} spectra.")
    for row in result.mass_shifts.slice(0, 5).to_pylist() if result.mass_shifts else ():
        click.echo(f"Mass shift {row['mass_shift']:+.4f} ({row['name'] or 'unknown'}): {row['psms']:,} PSMs at 5% FDR.")
    click.echo(f"Results: {out / 'psms.tsv'}, {out / 'report.html'}")
