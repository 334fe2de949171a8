"""REAL_FILES.md says where each real file comes from."""

from pathlib import Path

TESTS = Path(__file__).parent


def test_every_set_that_a_test_reads_has_its_origin_listed(shared_data):
    code = "".join(path.read_text(encoding="utf-8") for path in TESTS.rglob("*.py"))
    used = [path.name for path in shared_data.iterdir() if path.is_dir() and path.name in code]
    listed = (TESTS / "REAL_FILES.md").read_text(encoding="utf-8")
    assert "duacs-ionian-2024" in used
    assert [name for name in used if f"`{name}`" not in listed] == []
