"""Files as people save them, to observations, in bounded memory."""
