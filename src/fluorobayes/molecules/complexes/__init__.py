"""Which molecules are bound into complexes, beyond what chance puts side by side."""

from fluorobayes.molecules.complexes._sampler import Binding, Complexes, chance_densities

__all__ = ["Binding", "Complexes", "chance_densities"]
