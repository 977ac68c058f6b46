"""TIRF emitters."""
