//! Data that rounding, the grid or the steps can get wrong.
