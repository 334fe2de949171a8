"""What a file's variables are, by CF, by their producer, or by their names."""
