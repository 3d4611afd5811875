"""The cores that this process may use."""

import os


def usable_cores() -> int:
    """Their number, which a cluster's scheduler may have set below the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
