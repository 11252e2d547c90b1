"""The pieces of a `counts`, which the controller may have read in different windows."""

from p4replica.controller.core.migration.arithmetic import WindowedArithmetic
from p4replica.kinds.windows import with_window

ARITHMETIC = WindowedArithmetic()


def piece(tally, window=0, *counts):
    return with_window(tally + sum(count << 64 + 32 * cell for cell, count in enumerate(counts)), window)


def test_beside_a_later_window_only_the_tally_is_left():
    assert ARITHMETIC.add([piece(5, 10, 3, 2), piece(1, 12, 0, 1), piece(2, 12, 2), piece(7)]) == piece(15, 12, 2, 1)


def test_the_copy_with_more_additions_is_the_newer_though_its_counts_have_expired():
    assert ARITHMETIC.newest([piece(5, 10, 3, 2), piece(6)]) == piece(6)
    assert ARITHMETIC.newest([piece(6), piece(6, 10, 4, 2)]) == piece(6, 10, 4, 2)


def test_a_replica_that_is_gigabytes_behind_has_no_excess():
    behind = piece(2, 10, 1, 7)
    ahead = piece(9, 10, 3 * 2**30, 2)
    assert ARITHMETIC.excess(behind, ahead) == piece(0, 10, 0, 5)
    assert ARITHMETIC.excess(ahead, behind) == piece(7, 10, 3 * 2**30 - 1)
