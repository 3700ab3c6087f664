"""A table of measures over a sweep, and its forms as text, as JSON and on disk."""
