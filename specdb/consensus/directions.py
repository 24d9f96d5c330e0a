"""Which way a score points where its name does not say: as the file's own ranks, q-values or decoys show."""

import math
from collections import defaultdict

from specdb.consensus.workspace import Workspace
from specdb.formats.identifications import idxml, scores
from specdb.formats.tables import key

_SURE = 4.0  # standard deviations. What is called a score is taken to rise, unless the file shows this plainly not so.
_SCORED = "FROM matches WHERE score_name = $1 AND score IS NOT NULL AND list_contains($2, file)"
_BY_RANK = f"SELECT avg(sign(score - runner_up)), count(*) {_SCORED} AND score <> runner_up"
_CORRELATED = """SELECT corr(place, {0}), count(*) FROM (
    SELECT {1} AS {0}, rank() OVER (ORDER BY score) + count(*) OVER (PARTITION BY score) / 2 AS place {2}
) WHERE {0} IS NOT NULL"""
# Each gives a value from -1 to 1, which is above 0 if higher is better, and how many matches it rests on.
_EVIDENCE = {
    "its ranks": _BY_RANK,
    "its error rates": _CORRELATED.format("sureness", "-coalesce(error_probability, q_value)", _SCORED),
    "its decoys": _CORRELATED.format("is_target", "(NOT is_decoy)::INTEGER", _SCORED),
}
# Only a chance spans so many powers of ten, down from about 1.
_IS_CHANCE = f"SELECT min(score) >= 0 AND min(nullif(score, 0)) < 1e-4 AND median(score) < 1 {_SCORED}"


def settle(work: Workspace, is_named: bool) -> None:
    """Turn the scores of which lower is better. Files that share a score are judged together, as one may hold only
    decoys. `is_named` says that the user chose the score.
    """
    files = defaultdict(list)
    for name, file in work.rows("SELECT DISTINCT score_name, file FROM matches WHERE score IS NOT NULL ORDER BY ALL"):
        if not scores.is_known(name) and (is_named or work.files[file].format is not idxml):  # idXML says which way
            files[name].append(file)
    for name, numbers in files.items():
        is_score = key(name).endswith("score")
        is_lower_better, why = _direction(work, name, numbers, _SURE if is_score else 0)
        if is_lower_better:
            turn = (
                "UPDATE matches SET score = -score, score_name = $3 WHERE score_name = $1 AND list_contains($2, file)"
            )
            work.run(turn, name, numbers, scores.pointed(name, True))
        for file in numbers if is_lower_better or not is_score else ():
            work.notes.add(
                '{file}: the score is "{name}", of which {way} is taken as better, {why}.',
                file=work.files[file].path.name,
                name=name[:80],
                way="lower" if is_lower_better else "higher",
                why=f"as {why} show" if why else "though nothing in the file shows it",
                warn=not why,
            )


def _direction(work: Workspace, name: str, files: list[int], least: float) -> tuple[bool, str | None]:
    """Whether lower is better, and what shows it. The evidence must be over `least` standard deviations."""
    strengths = {}
    for what, sql in _EVIDENCE.items():
        [(agreement, count)] = work.rows(sql, name, files)
        if agreement and not math.isnan(agreement):
            strengths[what] = agreement * math.sqrt(count)
    # Ranks and error rates follow from the score, so a few settle it. A few decoys may lie anywhere.
    if first := next((what for what, strength in strengths.items() if abs(strength) > least), None):
        return strengths[first] < 0, first
    return (True, "its values") if not least and work.rows(_IS_CHANCE, name, files)[0][0] else (False, None)
