//! Random numbers that depend only on an index, so that all ranks agree on them.

/// A well-mixed 64-bit hash (SplitMix64's finaliser), for random numbers that depend only on an index.
pub fn scramble(seed: u64) -> u64 {
    let mut bits = seed.wrapping_add(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// A number in `[-1, 1)` that looks random and depends only on `seed`.
pub fn noise(seed: u64) -> f64 {
    (scramble(seed) >> 11) as f64 / (1_u64 << 52) as f64 - 1.0
}
