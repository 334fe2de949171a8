"""How producers name, pack and place their variables."""
