"""Kernels that only borrow their arrays."""

from markovq.support.kernels import Function, _compiled


def borrowing(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays.

    Those counts are atomic, and cost more than a small task does when threads share the arrays.
    """
    return _compiled(function, _nrt=False)
