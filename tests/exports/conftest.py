from tests.results.conftest import folder, result

__all__ = ["folder", "result"]
