"""Which matches are trusted: competition for each spectrum, q-values, and the thresholds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.masses import ISOTOPE_SPACING
from specdb.confidence.qvalues import q_values
from specdb.consensus.workspace import Workspace
from specdb.errors import SpecdbError, input_error
from specdb.formats.identifications import scores, ssl
from specdb.formats.notes import listed
from specdb.formats.tables import key

DEFAULT_FDR = 0.01
_LOOSER_FDRS = (0.01, 0.05, 0.1, 0.2, 0.5, 1)

_FILES = """
    SELECT file, mode(score_name), count(score), count(q_value), count(error_probability), count_if(is_decoy),
        count_if(NOT is_decoy), list(DISTINCT coalesce(run, '')), min(score_choices)
    FROM matches GROUP BY file ORDER BY file
"""
# The files of a separate target and decoy search share a contest. A name such as run.35.35.2 ends in the charge.
# Matches of one spectrum are rivals unless a gap in their observed m/z shows them to be of different precursors.
# A gap of whole isotopes shows none: MyriMatch moves one precursor so for each charge that it tries.
_IS_ISOTOPES = f"""list_bool_or([
    abs(gap - {ISOTOPE_SPACING} * ((n // 5 - 2) / charge - (n % 5 - 2) / last_charge)) < 0.008 FOR n IN range(25)
])"""
_CANDIDATES = rf"""
    CREATE TABLE candidates AS
    WITH gaps AS (
        SELECT *, coalesce(
            regexp_replace(native_id, '(\.\d+\.\d+)\.\d+$', '\1'), scan::VARCHAR, "index"::VARCHAR,
            concat_ws(' ', retention_time, observed_mz)
        ) AS spectrum,
        observed_mz - lag(observed_mz) OVER by_mz AS gap, lag(charge) OVER by_mz AS last_charge
        FROM matches JOIN plans USING (file)
        WINDOW by_mz AS (PARTITION BY contest, run, spectrum ORDER BY observed_mz, id)
    ), precursors AS (
        SELECT *,
            count(*) FILTER (CASE WHEN gap > 0.1 THEN {_IS_ISOTOPES} IS NOT true END)
                OVER (PARTITION BY contest, run, spectrum ORDER BY observed_mz) AS precursor
        FROM gaps
    )
    SELECT id, file, pool, is_decoy, flaw, score, score_name, q_value, error_probability,
        coalesce(CASE WHEN by_error THEN -error_probability ELSE score END, '-inf') AS merit,
        rivals AND NOT is_further AND row_number() OVER (
            PARTITION BY contest, run, spectrum, precursor, is_further
            ORDER BY merit DESC, score DESC NULLS LAST, is_decoy DESC, id
        ) > 1 AS outranked
    FROM precursors
"""


@dataclass(frozen=True)
class Thresholds:
    fdr: float | None = None  # 1 takes every target
    cutoff: float | None = None  # on the score's own scale
    by_score: bool = False  # the user named the score, so it ranks even where the file has error probabilities


@dataclass
class _Plan:
    """How the q-values of one file come about."""

    file: int
    score_name: str | None
    scores: int
    q_values: int
    errors: int
    decoys: int
    targets: int
    runs: list[str]
    score_choices: str | None
    rivals: bool = False
    by_error: bool = False
    contest: int = 0
    pool: str = ""  # files of one pool share one estimate
    basis: str | None = None  # "q-values", "decoys" or "error probabilities"


def select(work: Workspace, thresholds: Thresholds) -> None:
    """Make the table `accepted` of each trusted target's id and q-value."""
    plans = _plans(work, thresholds)
    columns = ("file", "rivals", "by_error", "contest", "pool")
    work.run(_CANDIDATES, plans=pa.table({name: [getattr(plan, name) for plan in plans] for name in columns}))
    work.skip("candidates", "outranked AND NOT is_decoy", "that a better match of their spectrum outranks")
    work.run("CREATE TABLE accepted (id BIGINT, q_value DOUBLE)")
    for pool, basis in {plan.pool: plan.basis for plan in plans}.items():
        rows = work.run("FROM candidates WHERE pool = $1 AND NOT outranked", pool)
        estimates = pa.table({"id": rows["id"], "q_value": pa.array(_estimate(rows, basis), from_pandas=True)})
        work.run("INSERT INTO accepted FROM estimates", estimates=estimates)
    work.run("""CREATE OR REPLACE TABLE accepted AS
        SELECT id, accepted.q_value, file, is_decoy, flaw, score, score_name
        FROM candidates LEFT JOIN accepted USING (id)""")
    work.skip("accepted", "is_decoy", "to decoys")

    targeted = [plan for plan in plans if plan.targets]
    shortfalls = [_apply(work, plan, thresholds) for plan in targeted]
    if not shortfalls:
        raise input_error(work.files[0].path, "every match is to a decoy", fix="Give the target matches too.")
    if all(shortfalls):
        raise SpecdbError(shortfalls[0])
    if short := list(filter(None, shortfalls)):
        others = [work.files[plan.file].path.name for plan, why in zip(targeted, shortfalls, strict=True) if why][1:]
        work.notes.add(
            "{why}", why=short[0] + f" No match of {listed(others)} passes, either." * bool(others), warn=True
        )
    for (flaw,) in work.rows("SELECT DISTINCT flaw FROM accepted WHERE flaw IS NOT NULL"):
        work.skip("accepted", "flaw = $1", flaw, flaw, warn=True)


def _plans(work: Workspace, thresholds: Thresholds) -> list[_Plan]:
    plans = [_Plan(*row) for row in work.rows(_FILES)]
    for plan in plans:
        plan.rivals = work.files[plan.file].format.RIVALS
        plan.by_error = bool(plan.errors) and not (thresholds.by_score and plan.scores)
        plan.pool = f"{work.files[plan.file].format.NAME}, {key(plan.score_name or '')}, {plan.by_error}"
    with_decoys = {(plan.pool, run) for plan in plans if plan.decoys and not plan.targets for run in plan.runs}
    for plan in plans:
        is_half = not (plan.decoys and plan.targets) and any((plan.pool, run) in with_decoys for run in plan.runs)
        plan.contest = -1 - sorted({pool for pool, _ in with_decoys}).index(plan.pool) if is_half else plan.file
        if plan.q_values:
            plan.basis = "q-values"
        elif (plan.decoys or is_half) and (plan.scores or plan.errors):
            plan.basis = "decoys"
        elif plan.errors:
            plan.basis = "error probabilities"
    # Too few targets can never reach the FDR by their decoys, but may by their own probabilities.
    fdr = thresholds.fdr or (DEFAULT_FDR if thresholds.cutoff is None else 1)
    by_decoys = [plan for plan in plans if plan.basis == "decoys"]
    for plan in by_decoys:
        if plan.by_error and 0 < fdr * sum(other.targets for other in by_decoys if other.pool == plan.pool) < 1:
            plan.basis = "error probabilities"
    for plan in plans:
        plan.pool += f", {plan.basis}"
    return plans


def _estimate(rows: pa.Table, basis: str | None) -> NDArray[np.float64]:
    if basis == "decoys":
        return q_values(ragged.numbers(rows["merit"], float), ragged.numbers(rows["is_decoy"], bool))
    if basis == "error probabilities":
        # The mean error probability of the matches that are as sure, or surer; or their decoys / targets, if more.
        errors = ragged.numbers(rows["error_probability"].fill_null(1), float).clip(0, 1)
        levels, level, counts = np.unique(errors, return_inverse=True, return_counts=True)
        decoys = np.cumsum(np.bincount(level, ragged.numbers(rows["is_decoy"], float), len(levels)))
        by_decoys = np.minimum.accumulate((decoys / np.maximum(np.cumsum(counts) - decoys, 1))[::-1])[::-1]
        return np.maximum(np.cumsum(levels * counts) / np.cumsum(counts), by_decoys.clip(0, 1))[level]
    return ragged.numbers(rows["q_value"], float)


def _apply(work: Workspace, plan: _Plan, thresholds: Thresholds) -> str | None:
    """Skip the file's targets that miss a threshold. If that is all of them, say what would keep some."""
    file, here = work.files[plan.file], f"file = {plan.file}"
    fdr = thresholds.fdr
    if thresholds.cutoff is not None:
        if not plan.scores:
            raise _no_score(file.path, plan)
        for (name,) in work.rows(f"SELECT DISTINCT coalesce(score_name, '') FROM accepted WHERE {here}"):
            misses = f"{here} AND coalesce(score_name, '') = $1 AND NOT coalesce(score >= $2, false)"
            reason = f"whose {name} is worse than {thresholds.cutoff:g}"
            work.skip("accepted", misses, reason, name, scores.oriented(name, thresholds.cutoff))
        if not work.rows(f"SELECT 1 FROM accepted WHERE {here} LIMIT 1"):
            cause = f"no match has {plan.score_name} {thresholds.cutoff:g} or better"
            return str(input_error(file.path, cause, fix="Loosen --score-cutoff."))
    elif fdr is None and plan.basis is None and file.format is ssl:
        message = "{file}: an SSL file lists chosen matches and has no q-values, so all are taken."
        work.notes.add(message, file=file.path.name)
    elif fdr is None:
        fdr = DEFAULT_FDR
    if fdr is None or fdr == 1:
        return None
    if plan.basis is None:
        raise _no_estimate(work, plan)

    found = ragged.numbers(work.run(f"SELECT q_value FROM accepted WHERE {here}")["q_value"].fill_null(1), float)
    work.skip("accepted", f"{here} AND NOT coalesce(q_value <= $1, false)", f"above {_percent(fdr)} FDR", fdr)
    if kept := int((found <= fdr).sum()):
        ranked = f", ranked by {'error probability' if plan.by_error else plan.score_name}" * (plan.basis == "decoys")
        how = f"{_percent(fdr)} FDR, from {plan.basis}{ranked}"
        work.notes.add("{file}: {kept} matches at {how}.", file=file.path.name, kept=kept, how=how)
        return None
    cause = f"none of its {len(found):,} target matches reaches {_percent(fdr)} FDR by its {plan.basis}"
    if plan.basis == "decoys":
        cause += f", which takes at least {int(np.ceil(1 / fdr)):,} targets above the best decoy"
    looser = next((limit for limit in _LOOSER_FDRS if (found <= limit).any()), 1)
    return str(input_error(file.path, cause, fix=f"--fdr {looser:g} keeps {(found <= looser).sum():,}."))


def _no_estimate(work: Workspace, plan: _Plan) -> SpecdbError:
    path = work.files[plan.file].path
    if plan.decoys:
        return _no_score(path, plan)
    by_score = f"keep the matches whose {plan.score_name} is X or better with --score-cutoff X, " * bool(plan.scores)
    if plan.score_choices:
        by_score = f"name one of its scores ({plan.score_choices}) with --score and a limit with --score-cutoff, "
    fix = f"Add the file of its decoy matches to --ids, {by_score}or keep every match with --fdr 1."
    return input_error(path, "it has neither q-values nor decoys, so its FDR is unknown", fix=fix)


def _no_score(path: Path, plan: _Plan) -> SpecdbError:
    fix = f"Name one with --score: it has {plan.score_choices}." if plan.score_choices else "Name one with --score."
    return input_error(path, "it has no score known to rank matches", fix=fix)


def _percent(rate: float) -> str:
    return f"{100 * rate:g}%"
