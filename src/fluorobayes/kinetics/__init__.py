"""Blinking kinetics and molecule counting, after Patel's photo-switching hidden Markov model."""

from fluorobayes.kinetics.model import simulate_frames, simulate_traces

__all__ = ["simulate_frames", "simulate_traces"]
