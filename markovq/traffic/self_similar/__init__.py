"""Traffic with long memory: making it, placing its cells in time, and measuring its memory."""
