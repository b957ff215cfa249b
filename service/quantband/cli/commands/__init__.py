"""The commands. Module `a_b` holds `command`, which is `quantband a-b`.

`quantband --help` imports all of them, so each one imports NumPy and the servers' clients inside its function.
"""
