"""What one cell says: a key's label, an age group, a number or a heading."""
