"""The simulation study of Chen, Keilbar and Wu, run again with `SmoothedSGD`."""
