"""What a run can compute. `registry` declares each product, and its package gives its stages."""
