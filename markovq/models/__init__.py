"""One module per system, each a frozen description that composes the engines."""
