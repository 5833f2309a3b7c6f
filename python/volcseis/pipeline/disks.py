"""Whether a file is on this machine's own disk."""

import re
from pathlib import Path

_MOUNTS = Path("/proc/mounts")
_SHARED = re.compile(
    r"nfs.*|cifs|smb.*|afs|9p|virtiofs|vboxsf|drvfs|ceph|lustre|gpfs|beegfs|panfs|gfs2|ocfs2|"
    r"orangefs|pvfs2|wekafs|dvs|fuse(\.(?!fuse-overlayfs).*)?"
)


def is_local(path: Path) -> bool:
    """False for a network drive. Without Linux's list of mounts, the path's own form decides."""
    file = path.resolve()
    try:
        mounts = [line.split()[1:3] for line in _MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return not str(file).startswith(("/Volumes/", "/net/", "\\\\"))
    kinds = {Path(point.replace("\\040", " ")): kind for point, kind in mounts}
    return not _SHARED.fullmatch(next((kinds[up] for up in file.parents if up in kinds), ""))
