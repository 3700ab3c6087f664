"""One module for each command. It defines a function, or a Typer group, of its own name."""
