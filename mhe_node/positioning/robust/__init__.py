"""`robust-mhe`: a window that is re-weighted and re-solved every epoch. docs/method.md explains it."""
