"""Writes foam.npy, 64^3 voxels of smoothed noise: 1 in the metal, which takes 45% of them, and 0 in the pores."""

import numpy as np
from scipy.ndimage import gaussian_filter

noise = gaussian_filter(np.random.RandomState(0).random_sample((64, 64, 64)), sigma=2.5, mode="wrap")
np.save("foam.npy", noise > np.quantile(noise, 0.55))
