"""Arrays in, one solver-neutral QP or MIQP out."""
