"""Plans tiles, tracks each of them, and stitches their pieces into whole tracks."""
