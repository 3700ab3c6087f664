"""Reference tables: the values of a sweep, its work, and verifying a saved one."""
