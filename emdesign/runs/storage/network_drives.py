"""Detecting network file systems, on which SQLite's log and locks may not work."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from emdesign.errors import InputError

_LOCAL = {"apfs", "btrfs", "exfat", "ext2", "ext3", "ext4", "f2fs", "fat32", "hfs", "ntfs"}
_LOCAL |= {"ntfs3", "overlay", "ramfs", "refs", "tmpfs", "vfat", "xfs", "zfs"}
_LOCAL_LOCKS = {"local_lock=all", "local_lock=posix", "localflock", "nobrl", "nolock", "nolocks"}


def mount_of(directory: Path) -> tuple[str, set[str]]:
    """Return the type and the options of a folder's file system. The type is empty if unknown."""
    path = directory.resolve()
    with suppress(OSError, psutil.Error):
        mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
        for mount in sorted(mounts, key=lambda mount: len(mount.mountpoint))[-1:]:
            return mount.fstype.lower(), set(mount.opts.split(","))
    return "", set()


def is_local(directory: Path) -> bool:
    """Return whether the folder is known to be on a local disk, as a write-ahead log requires."""
    kind, options = mount_of(directory)
    return kind in _LOCAL and "remote" not in options


@contextmanager
def host_lock(directory: Path) -> Iterator[None]:
    """Lock the folder with a file that names this machine, if file locks do not reach others."""
    kind, options = mount_of(directory)
    path, host = directory / "run.host", socket.gethostname()
    if options.isdisjoint(_LOCAL_LOCKS) and not kind.startswith("fuse") and not path.exists():
        yield
        return
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(host)
    except FileExistsError:
        if (other := path.read_text("utf-8", "replace")) != host:
            raise InputError(
                f"another run is writing to {directory}, on {other}; if it has died, delete {path}"
            ) from None
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
