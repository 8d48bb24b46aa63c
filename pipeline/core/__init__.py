"""The words that all other folders use: errors, time, partitions and messages, labels, limits and memory."""
