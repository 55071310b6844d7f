//! Reproducible noise: a function of a key and a stream, with no state.

/// SplitMix64's output function.
pub fn hash(key: u64, stream: u64) -> u64 {
    let z = key.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ stream.wrapping_mul(0xd1b5_4a32_d192_ed03);
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// Uniform in [0, 1).
pub fn uniform(key: u64, stream: u64) -> f64 {
    (hash(key, stream) >> 11) as f64 / (1u64 << 53) as f64
}

/// Uniform, with mean 0 and variance 1.
pub fn unit(key: u64, stream: u64) -> f64 {
    12f64.sqrt() * (uniform(key, stream) - 0.5)
}

/// Standard normal, by Box and Muller's transform.
pub fn gaussian(key: u64, stream: u64) -> f64 {
    (-2.0 * (1.0 - uniform(key, stream)).ln()).sqrt() * (std::f64::consts::TAU * uniform(key, !stream)).cos()
}
