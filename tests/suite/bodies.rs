//! Stretched and curved grids, regions, holes and periodic axes.
