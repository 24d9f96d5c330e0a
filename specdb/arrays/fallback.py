"""The warning that a speed-up built on Numba's private parts has given way to public Numba."""

import numba

from specdb.system.progress import log

_WARNED: set[str] = set()


def warn_of_fallback(part: str, error: Exception) -> None:
    """Warn once a process for each part."""
    if part not in _WARNED:
        _WARNED.add(part)
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        log.warning(
            f"The {part} does not work with Numba {numba.__version__} ({cause}). specdb runs slower without it, "
            "with the same results. Reinstall specdb to get a Numba that it was tested with."
        )
