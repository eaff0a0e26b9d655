"""Files as bytes, lines and tables, however they were packed or saved; and writing them whole or not at all."""
