"""How much breathing modulates the f-wave frequency."""
