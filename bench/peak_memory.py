import re
from pathlib import Path


def peak_bytes():
    """This process's own peak on Linux. getrusage would give its parent's if that is higher."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
