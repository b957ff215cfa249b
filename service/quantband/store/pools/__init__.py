"""Pools in Redis. A pool's members lie in many buckets, so no one fold can keep or judge it."""
