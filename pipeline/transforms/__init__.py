"""What runs on one value: regular expressions, patterns, and the steps of derived fields."""
