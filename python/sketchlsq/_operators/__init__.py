"""The Walsh–Hadamard transforms and the sketching operators."""
