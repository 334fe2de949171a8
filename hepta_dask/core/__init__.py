"""What every layer uses: types, categories, files and messages."""
