"""The noise fit: white noise, the sampler, its checks, and `FittedArray`."""
