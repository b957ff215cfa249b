"""The commands. Module `a_b` holds `command`, which is `quantband a-b`.

`quantband --help` imports them all, so each imports NumPy and the servers' clients inside its function.
"""
