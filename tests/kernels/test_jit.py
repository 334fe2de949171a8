"""Where compiled kernels are kept."""

import pytest

from hepta_dask.kernels import jit


@pytest.fixture
def unwritable_install(tmp_path, monkeypatch):
    """Put a file in place of the package's folder. Unlike permissions, that stops root too."""
    (tmp_path / "install").touch()
    monkeypatch.setattr(jit, "_KERNELS", tmp_path / "install")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)


@pytest.mark.usefixtures("unwritable_install")
def test_a_read_only_install_uses_the_users_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert jit._writable_root.__wrapped__() == tmp_path / "cache" / "hepta-dask" / "kernels"


@pytest.mark.usefixtures("unwritable_install")
def test_with_no_writable_cache_a_private_folder_serves(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "install"))
    assert jit._writable_root.__wrapped__().stat().st_mode & 0o777 == 0o700


def test_editing_any_kernel_of_a_package_retires_its_cache(tmp_path):
    (tmp_path / "callee.py").write_text("ONE = 1")
    before = jit._cache_folder.__wrapped__(tmp_path)
    (tmp_path / "callee.py").write_text("ONE = 2")
    assert jit._cache_folder.__wrapped__(tmp_path) != before
