//! The `DHIF_TEST_*` variables, with which tests reach limits and faults at small sizes. Only a build with the feature
//! `test-hooks` reads them.

/// A variable's number. Without the feature, its name is not even in the library.
macro_rules! variable {
    ($name:literal) => {{
        #[cfg(feature = "test-hooks")]
        let value = std::env::var($name).ok().and_then(|text| text.parse::<u64>().ok());
        #[cfg(not(feature = "test-hooks"))]
        let value = None::<u64>;
        value
    }};
}

/// The longest single message.
pub fn message_bytes() -> Option<usize> {
    variable!("DHIF_TEST_MESSAGE_BYTES").map(|bytes| bytes as usize)
}

/// The number that the matrix's first row has inside DHIF.
pub fn first_row() -> Option<u64> {
    variable!("DHIF_TEST_FIRST_ROW")
}

/// The machine's memory.
pub fn node_memory() -> Option<usize> {
    variable!("DHIF_TEST_NODE_BYTES").map(|bytes| bytes as usize)
}

/// The most entries in one rank's piece of a spread matrix.
pub fn piece_entries() -> Option<usize> {
    variable!("DHIF_TEST_PIECE_ENTRIES").map(|entries| entries as usize)
}

/// Whether the plain level loop is to take the schedule's place.
pub fn goes_level_by_level() -> bool {
    variable!("DHIF_TEST_LEVEL_LOOP").is_some()
}

/// Panics on the rank that is to do so in the middle of the setup.
pub fn panic_in_setup(rank: usize) {
    assert!(variable!("DHIF_TEST_PANIC_RANK") != Some(rank as _), "a test has asked for this panic");
}

/// How many of an apply's pieces of local work this rank is to do before one panics.
pub fn panicking_step() -> Option<u64> {
    variable!("DHIF_TEST_PANIC_STEP")
}

/// Whether this rank is to panic in an apply, outside the local work.
pub fn panics_between_steps() -> bool {
    variable!("DHIF_TEST_PANIC_BETWEEN_STEPS").is_some()
}

/// Whether every buffer is to come from `malloc` and go back to it, where valgrind sees its bounds and its life.
#[inline]
pub fn uses_malloc() -> bool {
    static IS_SET: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| variable!("DHIF_TEST_MALLOC").is_some());
    cfg!(feature = "test-hooks") && *IS_SET
}
