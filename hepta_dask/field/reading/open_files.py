"""The files that one pass through a series has open."""

from collections.abc import Collection

from hepta_dask.field.containers.base import Container
from hepta_dask.field.containers.headers import Headers, digest_of_headers, headers_of
from hepta_dask.field.containers.netcdf import open_with_headers
from hepta_dask.field.containers.sources import Datasets, open_source, present_status
from hepta_dask.field.containers.versions import Stamp


class OpenFiles:
    """One open file for each holder, shared by holders that are in the same file."""

    def __init__(self, datasets: Datasets, names: Collection[str]) -> None:
        """`names` are the variables whose headers were noted when the files were indexed."""
        self._datasets, self._names = datasets, names
        self._held: dict[str, Container] = {}
        self._known: dict[str, Headers] = {}

    def get(self, holder: str, stamp: Stamp) -> Container:
        old = self._held.get(holder)
        shared = [it for it in self._held.values() if it.source == stamp.source]
        self._held[holder] = shared[0] if shared else self._open(stamp)
        if old and not any(container is old for container in self._held.values()):
            old.close()
        return self._held[holder]

    def close(self) -> None:
        for container in {it.source: it for it in self._held.values()}.values():
            container.close()
        self._held.clear()

    def _open(self, stamp: Stamp) -> Container:
        """A file that was touched since it was indexed has to speak for itself."""
        if stamp.headers in self._known and present_status(stamp.source, ()) == stamp.status:
            return open_with_headers(stamp.source, self._known[stamp.headers])
        container = open_source(stamp.source, self._datasets)
        if stamp.headers:
            headers = headers_of(container, self._names)
            self._known[digest_of_headers(headers)] = headers
        return container
