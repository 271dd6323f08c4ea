"""The neuron yield estimates how many neurons a sorter would find, without running one."""

from analysis.neuron_yield.measure import NeuronYield

__all__ = ["NeuronYield"]
