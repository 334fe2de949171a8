"""The lock around every call into the netCDF and HDF5 libraries, which are not thread-safe."""

import os
import threading

# HDF5's own file locks fail on many cluster file systems. Outputs are written under a
# temporary name and renamed, so nothing here needs them.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

NETCDF_LOCK = threading.RLock()
