"""A module here is a command, and defines a function of its own name. A package is a group."""
