"""Standard errors and leverage scores, from the QR triangle of [A b] and further passes over A."""
