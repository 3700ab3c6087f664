"""The structures that the engines work on, and numbers of extended range."""
