"""Speed and memory, as ratios to a peer measured in the same run.

Each module here, but for the harness, has ``def rows() -> Iterator[Row]``.
"""
