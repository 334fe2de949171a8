"""Reading windows of a field, as its recipe says."""
