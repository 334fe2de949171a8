from tests.outputs.conftest import folder, result

__all__ = ["folder", "result"]
