"""The files in RAM that MPI makes for a job. Ranks that are killed cannot remove them."""

import re
from contextlib import suppress
from pathlib import Path

# Only those of MPI's own making: a user's code may map a file that it means to keep.
_OF_MPI = re.compile(r"/dev/shm/(?:mpich_|sm_segment\.|vader_segment\.|ucx_shm_)\S+$", re.MULTILINE)


def segments_of(process_id: int) -> set[str]:
    """None where there is no /proc, or the process has ended."""
    with suppress(OSError):
        return set(_OF_MPI.findall(Path(f"/proc/{process_id}/maps").read_text(errors="replace")))
    return set()
