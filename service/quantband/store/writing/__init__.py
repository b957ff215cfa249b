"""The one way in: a batch is sorted by bucket, and appended to the tails of its series."""
