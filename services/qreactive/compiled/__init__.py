"""How kernels are compiled, and how their records are declared."""
