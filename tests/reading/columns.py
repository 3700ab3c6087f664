"""A whole column at once, for tests whose files are small."""

import numpy as np

from markovq.reading.columns import column_pieces


def read_column(path, **options):
    return np.concatenate([piece.numbers() for piece in column_pieces(path, **options)])
