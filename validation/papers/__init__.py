"""The tables and figures of the five papers, made again. See ``__main__.py``."""
