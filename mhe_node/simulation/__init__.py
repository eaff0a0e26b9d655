"""A virtual u-blox receiver, a robot that carries it, and a base station."""
