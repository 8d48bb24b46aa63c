"""What is kept of a partition, and the plan that shapes it."""
