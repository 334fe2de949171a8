"""The lock around every call into the netCDF and HDF5 libraries, which are not thread-safe."""

import os
import sys
import threading
from typing import Any

# HDF5's own file locks fail on many cluster file systems. Outputs are written under a
# temporary name and renamed, so nothing here needs them.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


class LibraryLock:
    """A reentrant lock that also keeps xarray's threads out of the libraries.

    xarray's locks are not reentrant, so never read or write through xarray while holding this.
    """

    def __init__(self) -> None:
        self._own = threading.RLock()
        self._depth = 0
        self._borrowed: list[Any] = []

    def acquire(self, blocking: bool = True) -> bool:
        if not self._own.acquire(blocking):
            return False
        try:
            if not self._depth and not self._borrow_from_xarray(blocking):
                self._own.release()
                return False
        except BaseException:  # An interruption while waiting.
            self._own.release()
            raise
        self._depth += 1
        return True

    def release(self) -> None:
        self._depth -= 1
        while self._borrowed and not self._depth:
            self._borrowed.pop().release()
        self._own.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def _borrow_from_xarray(self, blocking: bool) -> bool:
        """Take both of xarray's locks. Workers that have not imported it are spared the import."""
        locks = sys.modules.get("xarray.backends.locks")
        if not hasattr(locks, "NETCDFC_LOCK"):
            return True
        first = vars(locks)["NETCDFC_LOCK"]
        second = vars(locks)["HDF5_LOCK"]
        # xarray takes the two in no fixed order, so waiting for one with the other held can hang.
        while first.acquire(blocking):
            if second.acquire(False):
                self._borrowed = [first, second]
                return True
            first.release()
            first, second = second, first
        return False


NETCDF_LOCK = LibraryLock()
