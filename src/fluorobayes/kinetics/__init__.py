"""Blinking kinetics and molecule counting, after Patel's photo-switching hidden Markov model."""

from fluorobayes.kinetics._simulate import simulate_frames, simulate_traces

__all__ = ["simulate_frames", "simulate_traces"]
