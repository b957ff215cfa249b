"""A fast path from many stored streams to their bands, with no object made on the way.

It takes streams of plain values, and leaves all others to `QuantileStream.curve` and `merge`, with which it
agrees to rounding.
"""
