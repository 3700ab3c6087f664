"""Make a trace, or study one."""
